"""`sweep equilibria`, `sweep bifurcations`, `sweep curves` and `sweep sensitivity`."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweep._cli import options, plot
from sweep._cli.figure_flags import PICTURES, Flags, drawing
from sweep._cube.output import replacing
from sweep._errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from sweep._spec.plan import Plan

Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Also write a .csv or a picture.")
]


@drawing
def equilibria(
    model: options.ModelName,
    output: Output = None,
    settings: options.Settings = None,
    preset: options.Preset = None,
    overwrite: options.Overwrite = False,
    *,
    flags: Flags,
) -> None:
    """List the equilibria and their stability. The picture is a phase portrait."""
    from sweep._api import pictures
    from sweep._api.analysis import equilibria_of

    def draw() -> "Figure":
        names = pictures.phase_states(plan, None)
        return pictures.draw_phase(None, [plan], table, names, flags.look())

    with _checked(output, overwrite, flags):
        plan = _plan(model, preset, settings)
        table = equilibria_of(plan)
        # Sensitivities are too many for a screen.
        shown = table.iloc[:, : table.shape[1] - len(plan.initial) * len(plan.params)]
        _show(shown, 6, "No equilibria were found.")
        _write(output, table, draw)


@drawing
def bifurcations(
    model: options.ModelName,
    between: Annotated[
        str, typer.Argument(metavar="NAME=START:STOP", help="A parameter and its range: `A0=0:1`.")
    ],
    output: Output = None,
    state: Annotated[
        str | None, typer.Option(help="The state in the picture. By default the first.")
    ] = None,
    settings: options.Settings = None,
    preset: options.Preset = None,
    overwrite: options.Overwrite = False,
    *,
    flags: Flags,
) -> None:
    """List the bifurcations along one parameter. The picture is a bifurcation diagram."""
    from sweep._api import pictures
    from sweep._api.analysis import diagram_of

    name, ends = _range(between)
    with _checked(output, overwrite, flags):
        plan = _plan(model, preset, settings)
        drawn = pictures.diagram_state(plan, state)
        found = diagram_of(plan, name, ends)
        _show(found.points, 10, "No bifurcations were found in this range.")
        _write(
            output,
            found.points,
            lambda: pictures.draw_diagram(None, plan, found, drawn, flags.look()),
        )


@drawing
def curves(
    store: Annotated[
        str, typer.Argument(metavar="OUT.zarr|MODEL", help="A cube, or a model with two ranges.")
    ],
    ranges: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME=START:STOP]...", help="For a model: `k=0:3 s=0.01:0.4`."),
    ] = None,
    output: Output = None,
    model: Annotated[str | None, typer.Option(help="The Python model that made the cube.")] = None,
    bounding: Annotated[
        bool, typer.Option("--bounding", help="Keep only the points that bound a region.")
    ] = False,
    settings: options.Settings = None,
    preset: options.Preset = None,
    overwrite: options.Overwrite = False,
    *,
    flags: Flags,
) -> None:
    """List the curves of bifurcations across a map, or across two parameters of a model."""
    from sweep._api.cube_picture import picture
    from sweep._api.curves import curves_of, curves_over
    from sweep._cube.reading import open_cube

    if ranges and (model or (output and output.suffix.lower() in PICTURES)):
        raise InputError("A picture and --model need a cube. Give one in place of the ranges.")
    if not ranges and (settings or preset):
        raise InputError("A cube has its own settings. Leave out --set and --preset.")
    with _checked(output, overwrite, flags):
        if ranges:
            table = curves_over(_plan(store, preset, settings), dict(map(_range, ranges)))
        else:
            table = curves_of(cube := open_cube(store), model)
        if bounding:
            table = table[table.iloc[:, -1]]
        by_curve = table.groupby("curve", sort=False)
        summary = by_curve[["absent", "invader"]].first().assign(points=by_curve.size())
        for name in table.columns[2:4]:
            summary[f"{name} from"] = by_curve[name].first().round(6)
            summary[f"{name} to"] = by_curve[name].last().round(6)
        _show(summary.reset_index(), 6, "No curves were found on this map.")
        special = table.loc[table.iloc[:, -2] != "", table.columns[[-2, 2, 3, 0]]]
        if len(special):
            print()
            _show(special, 10, "")
        if "unexplained" in table.attrs:
            print(f"No curve explains {table.attrs['unexplained']:.1%} of the boundary cells.")
        _write(output, table, lambda: picture(cube, flags.look(), curves=table))


@drawing
def sensitivity(
    model: options.ModelName,
    ranges: Annotated[
        list[str], typer.Argument(metavar="NAME=START:STOP[:log]...", help="`k=0:3 m=0.1:0.5`.")
    ],
    of: Annotated[str, typer.Option(help="A panel, such as `y` or `period`, or a regime.")],
    method: Annotated[str, typer.Option(metavar="sobol|prcc", help="The indices.")] = "sobol",
    num: Annotated[int, typer.Option(help="The size of the sample.")] = 4096,
    seed: Annotated[int, typer.Option(help="Chooses the sample.")] = 0,
    output: Output = None,
    store: Annotated[str | None, typer.Option(help="Keep the cube here.")] = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    settings: options.Settings = None,
    preset: options.Preset = None,
    overwrite: options.Overwrite = False,
    *,
    flags: Flags,
) -> None:
    """Rank parameters by how much they matter to one figure. The picture is a bar chart."""
    from sweep._api.sensitivity import table_of
    from sweep._plot.bars import draw_indices
    from sweep._schedule.options import Options

    spans = {}
    for text in ranges:
        name, (start, stop) = _range(text.removesuffix(":log"))
        if name in spans:
            raise InputError(f"{name} has two ranges. Keep one of them.")
        spans[name] = {
            "start": start,
            "stop": stop,
            "scale": "log" if text.endswith(":log") else "linear",
        }
    how = Options(store, overwrite, client=scheduler, cluster=cluster)
    with _checked(output, overwrite, flags):
        table = table_of(
            model, spans, of, method, num, seed, options.changes(preset, settings), how
        )
        _show(table, 3, "")
        _write(output, table, lambda: draw_indices(None, table, flags.look()))


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.partition("=")
    if ends.count(":") != 1:
        raise InputError(f"Cannot read the range {text}. Write it like A0=0:1.")
    low, high = (options.to_number(end, text) for end in ends.split(":"))
    return name.strip(), (low, high)


@contextmanager
def _checked(output: Path | None, overwrite: bool, flags: Flags) -> Iterator[None]:
    """Refuse a bad output before the work, and show warnings as plain lines after it."""
    if output is not None:
        options.check_output(output, overwrite, (".csv", *PICTURES))
    flags.check(output)
    with warnings.catch_warnings(record=True) as caught:
        yield
    for warning in caught:
        print(warning.message, file=sys.stderr)


def _plan(model: str, preset: str | None, settings: list[str] | None) -> "Plan":
    from sweep._api.analysis import plan_of

    given = options.changes(preset, settings)
    if given.solver:
        raise InputError("An analysis takes no solver settings. Leave out --set solver.")
    return plan_of(model, preset, given.params, given.initial)


def _show(table: "pd.DataFrame", digits: int, if_empty: str) -> None:
    def cell(value: object) -> str:
        if not isinstance(value, float | complex):
            return str(value)
        number = value if value.imag else value.real
        return "" if number != number else f"{number:.{digits}g}"

    cells = table.map(cell)
    print(cells.loc[:, (cells != "").any()].to_string(index=False) if len(table) else if_empty)


def _write(output: Path | None, table: "pd.DataFrame", draw: Callable[[], "Figure"]) -> None:
    from sweep._cube.spreadsheet import write_csv

    if output is None:
        return
    if output.suffix.lower() == ".csv":
        with replacing(output) as draft:
            write_csv(table, draft)
        print(f"Table: {output}")
    else:
        plot.save_figure(draw(), output)
        print(f"Picture: {output}")


COMMANDS = (equilibria, bifurcations, curves, sensitivity)
