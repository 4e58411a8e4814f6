"""Tables and samples of points, in place of a grid."""

import csv
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import SMALL
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import sweep
from sweep._cube.export import export
from sweep._cube.selection import nearest
from sweep._spec.job_file import plan_for
from sweep._spec.plan import Changes

CLEAN = "site,k,A0,height\nRhône,0.5,0.25,-3.5\n007,1200.5,0.125,2\n=1+1,3,0.9,1.25\n"
EXPECTED = {
    "k": [0.5, 1200.5, 3],
    "A0": [0.25, 0.125, 0.9],
    "site": ["Rhône", "007", "=1+1"],
    "height": [-3.5, 2, 1.25],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def plan(points, **changes):
    return plan_for("additional_food", Changes(points=points, **changes))


def columns(points):
    return plan(points).as_request()["points"]["columns"]


def saved(folder, text, encoding="utf-8"):
    (path := folder / "points.csv").write_bytes(text.encode(encoding))
    return path


@pytest.fixture(scope="module")
def grid():
    return sweep.run("additional_food", SMALL, progress=False)


@pytest.fixture(scope="module")
def table(grid):
    frame = grid.regime.to_dataframe().reset_index()[["k", "A0"]].sample(frac=1, random_state=0)
    frame = frame.assign(**{"field site": "=cmd|x", "regime": "wet", "rep": range(len(frame))})
    return frame[["rep", "k", "regime", "A0", "field site"]]


def test_points_get_the_verdicts_of_the_same_grid(grid, table, tmp_path, capsys):
    cube = sweep.run("additional_food", points=table, store=tmp_path / "p.zarr", tile_size=50)
    assert "taken as parameters: k, A0" in capsys.readouterr().out
    assert cube.regime.dims == ("point",)
    assert_array_equal(cube.k, table.k)
    same = grid.sel(k=cube.k.compute(), A0=cube.A0.compute())
    assert_array_equal(cube.regime, same.regime)
    assert_allclose(cube.state_mean, same.state_mean, rtol=1e-9)
    assert_array_equal(cube.rep, table.rep)

    k, a0 = table.iloc[3][["k", "A0"]]
    text = cube.sweep.explain(point=3).text
    assert text.startswith(f"point 3, k = {k:.6g}, A0 = {a0:.6g}: ")
    assert cube.sweep.explain(k=k + 0.01, A0=a0).text == text
    with pytest.raises(sweep.InputError, match="from 0 to 119"):
        cube.sweep.explain(point=120)

    assert cube.sweep.explain(rep=3, **{"field site": "=CMD|x"}).text == text
    assert nearest(cube, {"regime": "wet", "k": k, "A0": a0}).point == 3
    for labels, message in [({"regime": "wet"}, "120 points"), ({"regime": "dry"}, "from: wet")]:
        with pytest.raises(sweep.InputError, match=message):
            cube.sweep.explain(**labels)

    dots = cube.sweep.plot().axes[0].collections[0].get_offsets()
    assert sorted(map(tuple, dots.tolist())) == sorted(zip(table.k, table.A0, strict=True))

    for name in ("p.csv", "p.nc", "p.parquet"):
        export(cube, tmp_path / name)
    row = list(csv.DictReader(io.StringIO((tmp_path / "p.csv").read_text())))[3]
    assert (row["field_site"], row["label_regime"], row["rep"]) == ("'=cmd|x", "wet", "3")
    assert float(row["k"]) == k
    assert list(row)[:7] == ["point", "rep", "k", "label_regime", "A0", "field_site", "regime"]
    assert pd.read_parquet(tmp_path / "p.parquet").field_site[3] == "=cmd|x"

    for changed in (table.assign(k=table.k + 1e-9), table.assign(regime="dry")):
        with pytest.raises(sweep.InputError, match=r"different job: points\.digest"):
            sweep.run("additional_food", points=changed, store=tmp_path / "p.zarr")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace("\n", "\r"), "utf-16-le"),
        (EUROPEAN, "cp1252"),
        ("sep=;\n" + EUROPEAN.replace("1200,5", "1.200,5"), "utf-8"),
        ('Values of k, A0, "old\n\n' + CLEAN.replace("\n0", "\n,,,\n\n0") + "\n,,,\n", "utf-8"),
        (CLEAN.replace(",", " , ").replace("\n", " ,\n"), "utf-8"),
        (CLEAN.replace("k,A0", "K,a0").replace("-", "\N{MINUS SIGN}"), "utf-8"),
        ('"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"', "utf-8"),
        ("# " + CLEAN.replace(",", "   "), "utf-8"),
    ],
)
def test_any_saved_form_gives_the_same_points(text, encoding, tmp_path):
    assert columns(saved(tmp_path, text, encoding)) == EXPECTED


def test_labels_that_spell_parameters_do_not_make_a_header(tmp_path):
    points = columns(saved(tmp_path, "site,plot,k\nr,delta,1\nA0,r,2\n"))
    assert points == {"k": [1, 2], "site": ["r", "A0"], "plot": ["delta", "r"]}


def test_a_workbook_gives_the_same_points(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for title in ("Spring", "Autumn"):
        sheet = book.create_sheet(title)
        for row in (["Survey"], [], list(EXPECTED), *zip(*EXPECTED.values(), strict=True)):
            sheet.append([None, *row])
        sheet["D6"].data_type = "s"
        book.save(tmp_path / f"{title}.xlsx")
    assert columns(tmp_path / "Spring.xlsx") == EXPECTED
    assert columns(f"{tmp_path}/Autumn.xlsx:autumn") == EXPECTED
    with pytest.raises(sweep.InputError, match="several sheets: Spring, Autumn"):
        plan(tmp_path / "Autumn.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k,A0\n1,0.5\n\n2,\n", "line 4: A0 is empty"),
        ("k,A0\n1,n/a\n", "line 2: A0 is 'n/a'"),
        ("k,A0\n1_0,inf\n", "line 2: k is '1_0'"),
        ("k,A0\n1,0,5\n", "line 2: there are more cells"),
        ('k,A0\n"1,200",1\n', "line 2: k is '1,200', whose ',' may mark decimals or thousands"),
        ("k;A0\n1.200;0,5\n2;0.5\n", "line 2: k is '1.200', whose"),
        ('k,site\n1,"a\n2,b\n', "line 2: .* stray quote"),
        ("k,k\n1,2\n", "two columns 'k'"),
        ("fear,food\n1,2\n", "names a parameter"),
        ("k,A0\n", "no rows"),
        ("", "is empty"),
        ("k,A0\n1,2\n", "line 2: A0 = 2 is out of range"),
        ("site,k\na,1\nb,2\nTotal,3\n", "line 4: this is a total"),
    ],
)
def test_a_doubtful_table_is_refused(text, message, tmp_path):
    with pytest.raises(sweep.InputError, match=message):
        plan(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("column", "meant"),
    [("detla", "delta"), ("delta (sd)", "delta"), ("AO", "A0"), ("x0", "initial_x"), ("id", None)],
)
def test_a_column_like_a_parameter_is_pointed_out(column, meant):
    warnings = [note for note in plan({"columns": {"k": [1], column: [2]}}).notes if "Warn" in note]
    assert [f"looks like {meant!r}" in note for note in warnings] == [True] * bool(meant)


def test_a_job_names_its_table_and_a_request_needs_no_file(tmp_path):
    saved(tmp_path, "rate,initial_x,note,depth\n1,2,a,\n3,4,b,2.5\n")
    (job := tmp_path / "job.toml").write_text(
        'points = "points.csv"\n[model]\nequations = { x = "-rate*x" }'
    )
    first = plan_for(job, Changes())
    assert_array_equal(first.inputs([[1]]), [[[3]], [[4]]])
    again = plan_for(json.loads(json.dumps(first.as_request(), allow_nan=False)), Changes())
    assert again.as_job() == first.as_job()
    assert plan_for(job, Changes(params={"rate": 5})).swept == ()
    with pytest.raises(sweep.InputError, match="either axes or points"):
        plan_for(job, Changes(axes={"rate": [1]}))


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
def test_samples_fill_their_ranges_evenly_and_repeatably(method):
    ranges = {"k": {"start": 0.01, "stop": 100, "scale": "log"}, "A0": [0.2, 0.6]}
    spec = {"sample": method, "num": 256, "ranges": ranges}
    k, a0 = (axis.values for axis in plan(spec).axes)
    units = np.column_stack([(np.log10(k) + 2) / 4, (a0 - 0.2) / 0.4])
    for unit in units.T:  # one in each stratum
        assert_array_equal(np.sort((unit * 256).astype(int)), np.arange(256))
    assert qmc.discrepancy(units) < 1e-3
    assert_array_equal(plan(plan(spec).as_request()["points"]).axes[0].values, k)
    assert not np.array_equal(plan(spec | {"seed": 1}).axes[0].values, k)


@pytest.mark.slow
def test_a_million_rows_are_read_exactly_and_stay_out_of_the_job(tmp_path):
    rows = "".join(f"{i},5;0,25;plot\n" for i in range(10**6))
    large = plan(saved(tmp_path, "k;A0;site\n" + rows))
    assert_array_equal(large.axes[0].values, np.arange(10**6) + 0.5)
    assert len(json.dumps(large.as_job())) < 1000


def test_bare_columns_are_told_where_to_go():
    with pytest.raises(sweep.InputError, match='under "columns"'):
        sweep.run("additional_food", points={"k": [1, 5]})
