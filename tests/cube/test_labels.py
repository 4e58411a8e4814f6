"""Users' text comes back as it was typed, and stays text in a table or a picture."""

import csv
import io
import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import rc_context

import sweep
from sweep._cube.export import export
from sweep._cube.selection import nearest
from sweep._cube.spreadsheet import write_csv
from sweep._spec.job_file import plan_for
from sweep._spec.plan import Changes

MODEL = {"equations": {"x": "r - delta*x"}, "params": {"r": 1, "delta": 1}, "initial": {"x": 1}}
TEXT = {
    "plot": ["1.1", "1.10", "1.2"],
    "well": ["1E1", "2E3", "4"],
    "latitude": ["-52.10", "52.25", "0.00"],
    "mixed": ["2", "3.0", ".5"],
    "spaced": ["1 200", "-0", "5"],
    "holes": ["NA", "", "5"],
}
NUMBERS = {
    "year": ["2019", "-3", "0"],
    "depth": ["1.5", "2", "NA"],
    "count": ["7", "", "9"],
    "dose": ["1.0", "2.0", "1e-07"],
    "whole": ["1.0", "2.0", "3.0"],
}


def exported(cube, folder):
    export(cube, folder / "out.csv")
    with (folder / "out.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def test_labels_come_back_as_typed(tmp_path):
    typed = TEXT | NUMBERS
    pd.DataFrame({"r": [1, 2, 3]} | typed).to_csv(table := tmp_path / "in.csv", index=False)
    sweep.run(MODEL, points=table, store=tmp_path / "cube.zarr", progress=False)
    cube = sweep.open(tmp_path / "cube.zarr")
    assert {name: exported(cube, tmp_path)[name] for name in typed} == typed
    export(cube, tmp_path / "out.nc")
    export(cube, tmp_path / "out.parquet")
    for copy in (
        cube,
        xr.load_dataset(tmp_path / "out.nc"),
        pd.read_parquet(tmp_path / "out.parquet"),
    ):
        assert {name: list(copy[name].values) for name in TEXT} == TEXT
        np.testing.assert_array_equal(copy["depth"], [1.5, 2, np.nan])
    assert all(cube[name].dtype.kind in "if" for name in NUMBERS)
    asked = [{"plot": "1.10"}, {"plot": 1.1}, {"latitude": -52.1}, {"well": "2E3"}]
    assert [nearest(cube, each).point for each in asked] == [1, 0, 0, 1]

    plan = plan_for(MODEL, Changes(points=table))
    request = json.loads(json.dumps(plan.as_request()))
    assert plan_for(request, Changes()).as_job() == plan.as_job()


def test_numbers_from_python_keep_their_digits(tmp_path):
    frame = pd.DataFrame({"r": [1, 2], "single": np.float32([1.1, 2.5])})
    frame["tag"], frame["huge"] = np.uint64([2**63 + 1, 1]), pd.array([2**60 + 1, None], "Int64")
    found = exported(sweep.run(MODEL, points=frame, progress=False), tmp_path)
    assert (found["single"], found["tag"]) == (["1.1", "2.5"], [str(2**63 + 1), "1"])
    assert found["huge"] == [str(2**60 + 1), ""]


@pytest.mark.parametrize("label", ["north\r=2+2", "a\n=2+2", "a;=2+2", "a\t@b", 'a",=2', "a\x85=2"])
def test_no_label_splits_its_row(label, tmp_path):
    frame = pd.DataFrame({"r": [1, 2], "site": [label, "south"]})
    found = exported(sweep.run(MODEL, points=frame, progress=False), tmp_path)
    assert (found["site"], found["regime"]) == ([label, "south"], ["sink", "sink"])
    assert b',"' + label.replace('"', '""').encode() + b'",' in (tmp_path / "out.csv").read_bytes()


def test_no_cell_or_header_is_a_formula():
    cells = ["=1", "\n=1", "\x01 +1", "-1+1", "@a", "\rb", "\N{FULLWIDTH EQUALS SIGN}1"]
    write_csv(pd.DataFrame({"=a\r=b": [*cells, "-1.50", None], "n": 1}), file := io.StringIO())
    column = [row[0] for row in csv.reader(io.StringIO(file.getvalue(), newline=""))]
    assert column == [*("'" + cell for cell in ("=a\r=b", *cells)), "-1.50", ""]


@pytest.mark.parametrize("label", ["a\0b", "a\udc80"])
def test_a_label_that_no_file_can_hold_is_refused(label):
    with pytest.raises(sweep.InputError, match=r"row 1: .* is damaged text"):
        plan_for(MODEL, Changes(points={"columns": {"r": [1, 2], "site": ["a", label]}}))


@pytest.mark.parametrize("fonts", ["path", "none"])
def test_control_characters_leave_a_picture_well_formed(fonts):
    odd = "a\x01\x0b\x1b\r\uffff--<b"
    model = MODEL | {"name": odd, "descriptions": {"x": odd, "r": odd + " $r$"}}
    cube = sweep.run(model, {"r": [1, 2, 3]}, progress=False)
    path = xr.Dataset({odd: (odd + "t", [1.0, 2])})
    titled = cube.sweep.plot(title=odd, labels={"sink": odd})
    for figure in (cube.sweep.plot(), titled, sweep.plot_series(path)):
        with rc_context({"svg.fonttype": fonts}):
            figure.savefig(svg := io.BytesIO(), format="svg")
        assert ElementTree.fromstring(svg.getvalue()).tag.endswith("svg")
        assert "a\N{REPLACEMENT CHARACTER} ".encode() in svg.getvalue()
