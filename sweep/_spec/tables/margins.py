"""Leave out the notes that stand beside a table or below it."""

import itertools
from collections.abc import Sequence
from typing import Any

from sweep._spec.tables.headers import Headers
from sweep._spec.tables.table import Table, is_number, text_of


def without_notes(table: Table, headers: Headers) -> Table:
    return _without_footnotes(_without_side_notes(table, headers))


def _without_side_notes(table: Table, headers: Headers) -> Table:
    """Empty columns part a sheet into blocks. One with no parameter and few cells is a note."""
    if all(table.header):
        return table
    places = range(len(table.header))
    used = [bool(table.header[i]) or any(map(text_of, table.columns[i])) for i in places]
    blocks = [list(run) for is_used, run in itertools.groupby(places, used.__getitem__) if is_used]
    setting = [i for i in places if headers.names_one(table.header[i])]
    setting = [i for i in setting if any(map(is_number, table.columns[i]))]
    if len(blocks) < 2 or not setting:
        return table
    points = [row for row, cell in enumerate(table.columns[setting[0]]) if text_of(cell)]

    def is_note(block: list[int]) -> bool:
        filled = max(sum(bool(text_of(table.columns[i][row])) for row in points) for i in block)
        return not set(block) & set(setting) and (2 * filled <= len(points) or runs_on(block))

    def runs_on(block: list[int]) -> bool:
        return any(text_of(cell) for i in block for cell in table.columns[i][points[-1] + 1 :])

    if not (dropped := {i for block in filter(is_note, blocks) for i in block}):
        return table
    kept = [i for i in places if i not in dropped]
    columns = [table.columns[i] for i in kept]
    rows = [row for row in range(len(table.rows)) if any(text_of(cells[row]) for cells in columns)]
    shown = ", ".join(filter(None, (table.header[i][:40] for i in sorted(dropped))))
    return table._replace(
        header=[table.header[i] for i in kept],
        columns=[[cells[row] for row in rows] for cells in columns],
        rows=[table.rows[row] for row in rows],
    ).noting(f"What is beside the table of {table.source} is not used{': ' * bool(shown)}{shown}.")


def _without_footnotes(table: Table) -> Table:
    """Sentences that stand alone in the last rows, with a blank row above them."""
    end = len(table.rows)
    while end > 1 and _is_sentence([cells[end - 1] for cells in table.columns]):
        end -= 1
    if end == len(table.rows) or table.rows[end] == table.rows[end - 1] + 1:
        return table
    cut = table._replace(columns=[cells[:end] for cells in table.columns], rows=table.rows[:end])
    return cut.noting(f"Warning: {table.place(end)} starts a note, and is not run as a point.")


def _is_sentence(row: Sequence[Any]) -> bool:
    texts = list(filter(None, map(text_of, row)))
    return len(texts) == 1 and " " in texts[0] and not is_number(texts[0])
