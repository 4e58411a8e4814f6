"""Options that several commands take, and their readers."""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep._cube.output import require_writable
from sweep._errors import InputError

if TYPE_CHECKING:
    from sweep._spec.plan import Changes

Cube = Annotated[str, typer.Argument(metavar="OUT.zarr", help="A cube's path or URL.")]
ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A bundled model, a model file or a job.")
]
Preset = Annotated[str | None, typer.Option(help="A named parameter set of the model.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use a running dask scheduler.")
]
Cluster = Annotated[
    str | None, typer.Option(metavar="FILE", help="Start dask workers as batch jobs.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Set a parameter, a start (`initial_x=2`) or a solver setting (`solver.rtol=1e-8`).",
    ),
]
Job = Annotated[str, typer.Argument(metavar="JOB", help="A job file, a bundled job, or a model.")]
Store = Annotated[
    str | None,
    typer.Option(
        "--output", "-o", metavar="OUT.zarr", help="A folder or an s3:// URL. By default JOB.zarr."
    ),
]
Axes = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=START:STOP:NUM",
        help="Replace or add an axis: `k=0:12:200`, `k=0.1:10:50:log` or `k=1,2,5`.",
    ),
]
Starts = Annotated[
    int | None,
    typer.Option(help="Also try this many spread starts at each point, to count attractors."),
]
Points = Annotated[
    str | None, typer.Option(metavar="FILE", help="A .csv or .xlsx of points, in place of axes.")
]
Measure = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Also measure peaks, maxima, spectrum or transient."),
]
Refine = Annotated[
    bool | None,
    typer.Option(
        "--refine/--no-refine",
        help="Compute only the points that need it, and infer the rest. Off unless the job asks.",
    ),
]
_NOISE = "Risk under noise"
Paths = Annotated[
    int | None, typer.Option(help="Sample paths at each point.", rich_help_panel=_NOISE)
]
Until = Annotated[float | None, typer.Option(help="When the paths end.", rich_help_panel=_NOISE)]
Below = Annotated[
    list[str] | None,
    typer.Option(metavar="STATE=LEVEL", help="Where a state is lost.", rich_help_panel=_NOISE),
]
Seed = Annotated[int | None, typer.Option(help="The paths' seed.", rich_help_panel=_NOISE)]
Step = Annotated[
    float | None, typer.Option(help="The paths' step, in place of ours.", rich_help_panel=_NOISE)
]
TileSize = Annotated[int | None, typer.Option(help="The most points in a tile.")]
Retry = Annotated[
    int | None,
    typer.Option(metavar="STEPS", help="Give the points that ran out of steps this larger budget."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing results.")]


def pairs(texts: Iterable[str] | None, flag: str, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"Cannot read {flag} {text}. Write it like {flag} {example}.")
        if name in found:
            raise InputError(f"{flag} gives {name} twice. Keep one of them.")
        found[name] = value
    return found


def to_number(text: str, where: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(
            f"{text!r} in {where} is not a number. Write it like 0.25 or 1e-3."
        ) from None


def changes(
    preset: str | None, settings: list[str] | None, axes: list[str] | None = None
) -> "Changes":
    from sweep._spec.plan import Changes

    values, solver = {}, {}
    for name, text in pairs(settings, "--set", "delta=0.3").items():
        if name.startswith("solver."):
            key = name.removeprefix("solver.")
            solver[key] = text if key == "method" else to_number(text, f"--set {name}")
        else:
            values[name] = _value(text, f"--set {name}")
    specs = {name: _axis(name, text) for name, text in pairs(axes, "--axis", "k=0:12:200").items()}
    if both := values.keys() & specs.keys():
        raise InputError(f"{min(both)} is given to both --set and --axis. Keep one of them.")
    starts = {name: value for name, value in values.items() if name.startswith("initial_")}
    params = {name: value for name, value in values.items() if name not in starts}
    initial = {name.removeprefix("initial_"): value for name, value in starts.items()}
    return Changes(preset, params, initial, specs, solver)


def ensemble(below: list[str] | None, **numbers: float | None) -> dict[str, Any] | None:
    """What the flags lay over a job's ensemble, if anything."""
    table: dict[str, Any] = {key: value for key, value in numbers.items() if value is not None}
    if levels := pairs(below, "--below", "x=0.001"):
        table["below"] = {name: to_number(x, f"--below {name}") for name, x in levels.items()}
    return table or None


def _value(text: str, where: str) -> Any:
    if not text.startswith("["):
        return to_number(text, where)
    numeric = re.sub(r"[^\s,\[\]]+", lambda item: json.dumps(to_number(item[0], where)), text)
    try:
        return json.loads(numeric)
    except (ValueError, RecursionError):
        raise InputError(f"Cannot read {where}. Write an array like [[1, 0.5], [0, 1]].") from None


def _axis(name: str, text: str) -> Any:
    where = f"--axis {name}"
    if ":" not in text:
        return [to_number(item, where) for item in text.split(",") if item.strip()]
    parts = text.split(":")
    if len(parts) not in (3, 4):
        raise InputError(
            f"Cannot read {where}={text}. Write START:STOP:NUM, START:STOP:NUM:log or a list 1,2,5."
        )
    numbers = [to_number(part, where) for part in parts[:3]]
    return dict(zip(("start", "stop", "num", "scale"), [*numbers, *parts[3:]], strict=False))


def default_store(job: str) -> str:
    """`fear_food.zarr` for `fear_food`, `jobs/fear_food.toml` or `models.py:fear_food`."""
    return Path(job.rpartition(".py:")[2]).stem + ".zarr"


def beside(store: str, suffix: str) -> Path:
    """OUT.png for OUT.zarr. For a URL, it is in the current folder."""
    path = Path(store.rstrip("/").rsplit("/", 1)[-1] if "://" in store else store).expanduser()
    path = path if path.name else path.resolve()
    return path.with_name(path.name.removesuffix(".zarr") + suffix)


def check_output(path: Path, overwrite: bool, suffixes: Iterable[str]) -> None:
    """Refuse a file that cannot be written, or that would replace one without leave."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}. Give it one of the endings {', '.join(suffixes)}.")
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        raise InputError(f"Cannot write {path}. Give a file in a folder that exists.")
    if os.path.exists(path) and not overwrite:
        raise InputError(f"{path} exists. Choose another path, or add --overwrite.")
    require_writable(path)
