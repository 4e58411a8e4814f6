"""Points in place of a grid: the rows of a table, or a sample over ranges."""

import hashlib
import json
import os
import re
import warnings
from array import array
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from operator import is_not
from pathlib import Path
from typing import Any

import numpy as np

from sweep._errors import InputError, unknown
from sweep._spec.grid import START_PREFIX, Axis
from sweep._spec.schema import MAX_LISTED_POINTS, Columns, Sample, Span, validate
from sweep._spec.spelling import respelt
from sweep._spec.tables.cells import NumberReader
from sweep._spec.tables.headers import Headers, require_unscaled
from sweep._spec.tables.labels import WHOLE, Label, read_label
from sweep._spec.tables.reader import read_table, upright
from sweep._spec.tables.table import MAX_COLUMNS, Table

MAX_SAMPLED_VALUES = 10**8
_LIKENESS = 0.7
"""From 0 to 1: how like a parameter's name a column's must be for a warning."""


@dataclass(frozen=True, eq=False)
class Points:
    axes: tuple[Axis, ...]
    """The parameters and starts that vary, each with a value for every point."""
    labels: Mapping[str, Label] = field(default_factory=dict)
    sample: Mapping[str, Any] | None = None
    notes: tuple[str, ...] = ()
    origin: Table | None = None
    """The table without its cells, to say where a point came from."""
    order: tuple[str, ...] = ()
    """The axes and labels, as the table had them."""

    def __len__(self) -> int:
        return len(self.axes[0].values)

    @property
    def spec(self) -> dict[str, Any]:
        """Enough to tell these points from any others, without holding them."""
        names = {"swept": [axis.name for axis in self.axes], "labels": list(self.labels)}
        # A sample is known by its recipe, since the last digit of a power differs among machines.
        labels = [label.values for label in self.labels.values()]
        return dict(self.sample or {"num": len(self), "digest": self._digest(labels)}) | names

    @property
    def earlier_digests(self) -> list[str]:
        """What earlier releases made of the same table, where they read its labels otherwise."""
        readings = zip(*(label.earlier for label in self.labels.values()), strict=True)
        labels = [label.values for label in self.labels.values()]
        return [self._digest(each) for each in readings if any(map(is_not, each, labels))]

    def within_ranges(self, units: np.ndarray) -> np.ndarray:
        """(axis, point): other points of this sample's ranges, from points in the unit cube."""
        assert self.sample is not None
        return np.array(_within((Span(**span) for span in self.sample["ranges"].values()), units))

    def _digest(self, labels: Sequence[np.ndarray]) -> str:
        digest = hashlib.sha256()
        for values in (*(axis.values for axis in self.axes), *labels):
            if values.dtype == object:
                digest.update(json.dumps(values.tolist()).encode())
            else:
                digest.update((values.astype("<f8") + 0.0).tobytes())
        return digest.hexdigest()[:32]

    @property
    def request(self) -> dict[str, Any]:
        """What gives these points again with no file."""
        if self.sample:
            return dict(self.sample)
        columns = {axis.name: axis.values.tolist() for axis in self.axes}
        columns |= {name: _for_json(label) for name, label in self.labels.items()}
        return {"columns": {name: columns[name] for name in self.order}}


def _for_json(label: Label) -> list[Any]:
    if label.values.dtype.kind != "f":
        return label.values.tolist()
    whole = int if WHOLE in label.spelling else float
    return [None if x != x else whole(x) if x.is_integer() else x for x in label.values.tolist()]


def read_points(
    spec: Any, folder: Path, known: Collection[str], pinned: Collection[str], any_case: bool = False
) -> Points:
    """`known` names what can vary. Those in `pinned` have been given one value over the job."""
    headers = Headers(known, any_case)
    if isinstance(spec, str | os.PathLike):
        table = read_table(folder, os.fspath(spec).strip(), headers)
    elif hasattr(spec, "columns") and hasattr(spec, "iloc"):
        # An index with a name is a column that has been set aside.
        lists_names = any(isinstance(row, str) and row in known for row in spec.index[:MAX_COLUMNS])
        is_sideways = lists_names and not any(headers.names_one(str(c)) for c in spec.columns)
        has_index = is_sideways or any(spec.index.names)
        frame = spec.reset_index(allow_duplicates=True) if has_index else spec
        columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
        table = _in_memory(list(frame.columns), list(map(_of_series, columns)), headers)
    elif isinstance(spec, Mapping) and "columns" in respelt(spec, ["columns"]):
        given = validate(Columns, spec, "points").columns
        table = _in_memory(list(given), list(given.values()), headers)
    elif isinstance(spec, Mapping):
        if any(name in known for name in spec if name not in Sample.model_fields):
            raise InputError(
                'To list points, put their columns under "columns", as in '
                '{"columns": {"k": [1, 5]}}. To sample them, give sample, num and ranges.'
            )
        return _sampled(validate(Sample, spec, "points"), known, pinned)
    else:
        raise InputError(
            "points must be a .csv or .xlsx file, a DataFrame, or a table with sample, num and "
            f"ranges. It cannot be a {type(spec).__name__}."
        )
    return _listed(table, headers, pinned)


def _of_series(series: Any) -> Any:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return series.to_numpy()
    return series.astype(object).where(series.notna(), None).tolist()


def _in_memory(names: Sequence[Any], columns: list[Any], headers: Headers) -> Table:
    lists = all(isinstance(c, list | tuple | range) or getattr(c, "ndim", 0) == 1 for c in columns)
    if not lists or len({len(column) for column in columns}) != 1:
        raise InputError("The columns of points must be lists, all of one length.")
    if len(columns[0]) > MAX_LISTED_POINTS or len(columns) > MAX_COLUMNS:
        raise InputError(
            f"points may have at most {MAX_LISTED_POINTS:,} rows and {MAX_COLUMNS:,} columns."
        )
    columns = [np.asarray(column) if hasattr(column, "ndim") else column for column in columns]
    header = [str(name).strip() for name in names]
    return upright(Table("the table of points", header, columns, range(len(columns[0]))), headers)


def _listed(table: Table, headers: Headers, pinned: Collection[str]) -> Points:
    if not table.rows:
        raise InputError(f"There are no rows in {table.source}. Give it a row for each point.")
    header = [name or f"column_{i + 1}" for i, name in enumerate(table.header)]
    if twice := next((name for i, name in enumerate(header) if name in header[:i]), None):
        raise InputError(f"There are two columns {twice!r} in {table.source}. Rename one.")
    matches, doubts = headers.assign(header, table.source)
    known, places = headers.known, {match.name: i for i, match in matches.items()}
    swept = {name: i for name, i in places.items() if name not in pinned}
    if not swept:
        raise InputError(
            f"No column of {table.source} is left to vary: it has {', '.join(header)[:200]}. "
            f"Name one after any of: {', '.join(name for name in known if name not in pinned)}."
        )
    for i in swept.values():
        require_unscaled(matches[i].written, matches[i].unit, table.columns[i], table.source)
    reader = NumberReader(table, list(swept.values()))
    axes = tuple(Axis(name, reader.numbers(i)) for name, i in swept.items())
    kept = {
        name: i
        for i, name in enumerate(header)
        if i not in matches and (table.header[i] or any(map(bool, table.columns[i])))
    }
    labels = {name: read_label(table, i, reader) for name, i in kept.items()}
    taken = (name if header[i] == name else f"{header[i]} as {name}" for name, i in swept.items())
    notes = [*table.notes, f"Columns taken as parameters: {', '.join(taken)}"]
    notes += ["Units are not converted."] * any(matches[i].unit for i in swept.values())
    notes += [f"Columns kept as labels: {', '.join(labels)}"] * bool(labels)
    notes += [f"The column {name} is not used: it is set." for name in places if name in pinned]
    notes += [*doubts, *reader.notes.values()]
    for name, (values, *_) in labels.items():
        if any(f"column {name!r} " in doubt for doubt in doubts):
            continue
        if likely := _resembled(name, values, [other for other in known if other not in places]):
            notes.append(
                f"Warning: the column {name!r} is only a label, but looks like {likely!r}, which "
                f"keeps one value. If it is meant as that, rename it to {likely}."
            )
    last_words = {str(values[-1]).casefold().rstrip(":") for values, *_ in labels.values()}
    adds_up = all(np.isclose(axis.values[:-1].sum(), axis.values[-1], atol=0) for axis in axes)
    if len(table.rows) > 2 and adds_up and last_words & {"total", "totals", "sum"}:
        raise InputError(f"{table.place(-1)}: this is a total, not a point. Remove the row.")
    if len(table.rows) > 3 and (adds_up or last_words & {"total", "sum", "mean", "average"}):
        notes.append(f"Warning: {table.place(-1)} is run as a point, but may sum up the others.")
    origin = table._replace(columns=[], rows=array("q", table.rows))
    order = sorted(columns := swept | kept, key=columns.__getitem__)
    return Points(axes, labels, notes=tuple(notes), origin=origin, order=tuple(order))


def _resembled(name: str, values: np.ndarray, unused: list[str]) -> str | None:
    def bare(text: str) -> str:
        return re.sub(r"[\W_]", "", text).casefold().replace("o", "0")

    forms = {bare(other): other for other in unused}
    starts = {bare(n.removeprefix(START_PREFIX)): n for n in unused if n.startswith(START_PREFIX)}
    forms = starts | {state + "0": start for state, start in starts.items()} | forms
    words = [bare(word) for word in (name, *re.findall(r"[^\W_]+", name))]
    # Text can hide a parameter too, when one of its cells is not a number.
    if values.dtype == object and not re.match(r"[-+]?[.,]?\d", str(values[0])):
        return None
    close = [word for word in words if word in forms]
    close += [form for form in forms if sorted(form) == sorted(words[0])]
    close += get_close_matches(words[0], forms, 1, _LIKENESS)
    # Names of a letter or two are never that alike, as kk and k2 are to k.
    close += [
        form for form in forms if len(words[0]) <= 3 and form in (words[0][:-1], words[0][1:])
    ]
    close += [form for form in forms if len(form) <= 3 and words[0] == form[:-1]]
    return forms[close[0]] if close else None


def _sampled(sample: Sample, known: Collection[str], pinned: Collection[str]) -> Points:
    spans = {name: _span(name, given) for name, given in respelt(sample.ranges, known).items()}
    for name in spans:
        if name not in known:
            raise unknown("parameter", name, known, "in the ranges of points")
    spans = {name: span for name, span in spans.items() if name not in pinned}
    if not spans:
        raise InputError("A sample needs a range to vary. Give ranges, such as k = [0, 12].")
    if len(spans) * sample.num > MAX_SAMPLED_VALUES:
        raise InputError(f"The sample has over {MAX_SAMPLED_VALUES:,} values. Lower num.")
    units = spread(sample.sample, len(spans), sample.num, sample.seed)
    ranges = {name: span.model_dump() for name, span in spans.items()}
    axes = map(Axis, spans, _within(spans.values(), units))
    return Points(tuple(axes), sample=sample.model_dump() | {"ranges": ranges})


def spread(method: str, dimensions: int, count: int, seed: int) -> np.ndarray:
    """(point, dimension), in the unit cube."""
    from scipy.stats import qmc

    sampler = qmc.Sobol if method == "sobol" else qmc.LatinHypercube
    with warnings.catch_warnings(action="ignore"):  # that num is not a power of two
        return sampler(dimensions, rng=np.random.default_rng(seed)).random(count)


def _within(spans: Iterable[Span], units: np.ndarray) -> list[np.ndarray]:
    axes = []
    for span, unit in zip(spans, units.T, strict=True):
        if span.scale == "log":
            values = np.abs(span.start) ** (1 - unit) * np.abs(span.stop) ** unit
            values *= np.sign(span.start)
        else:
            values = span.start * (1 - unit) + span.stop * unit
        axes.append(values.clip(min(span.start, span.stop), max(span.start, span.stop)))
    return axes


def _span(name: str, given: Any) -> Span:
    if isinstance(given, list | tuple):
        if len(given) != 2:
            raise InputError(f"The range of {name} needs two numbers, as in [0, 12].")
        given = {"start": given[0], "stop": given[1]}
    span = validate(Span, given, f"the range of {name}")
    if span.scale == "log" and np.sign(span.start) * np.sign(span.stop) <= 0:
        raise InputError(f"The log range of {name} reaches zero. Give both ends the same sign.")
    return span
