"""Tables as a paper, a spreadsheet or R has them."""
# ruff: noqa: RUF001

from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import sweep
from sweep._spec.job_file import plan_for
from sweep._spec.plan import Changes
from sweep._spec.tables.points import read_points

KNOWN = ["k", "A0", "r0", "a", "b", "e", "m", "alpha", "delta", "lam", "μ", "B[0,1]"]
KNOWN += ["initial_x", "initial_A", "initial_N[0]"]
SITES = {"site": ["north", "south"], "k": [1, 5], "A0": [0.5, 0.9]}


@pytest.fixture
def read(tmp_path):
    def read(table):
        if isinstance(table, str):
            (tmp_path / "t.csv").write_text(table, "utf-8")
            table = "t.csv"
        points = read_points(table, tmp_path, KNOWN, ())
        warnings = " ".join(note for note in points.notes if note.startswith("Warning"))
        return [axis.name for axis in points.axes], points.request["columns"], warnings

    return read


@pytest.mark.parametrize(
    ("header", "name"),
    [
        *[("α", "alpha"), ("δ", "delta"), ("λ", "lam"), ("lambda", "lam"), ("mu", "μ")],
        *[("\N{MICRO SIGN}", "μ"), (r"$\alpha$", "alpha"), ("DELTA", "delta")],
        *[("A₀", "A0"), ("A_0", "A0"), ("$A_{0}$", "A0"), ("x(0)", "initial_x")],
        *[("k (1/ind)", "k"), ("k（1/d）", "k"), ("k[1/d]", "k"), ("δ (1/(ind d))", "delta")],
        *[("B[0,1]", "B[0,1]"), ('"B[0, 1] (1/d)"', "B[0,1]"), ("initial_N[0]", "initial_N[0]")],
    ],
)
def test_a_header_in_other_notation_sets_its_parameter(header, name, read):
    assert read(f"site,{header},r0\nnorth,2,3\n") == (
        [name, "r0"],
        {"site": ["north"], name: [2], "r0": [3]},
        "",
    )


@pytest.mark.parametrize(
    ("header", "warning"),
    [
        ("site,A,k", "rename it to initial_A"),
        ("Site,A (kg),k", "rename it to initial_A"),
        ("Site,B,k", "name it like B[0,1]"),
        ("site,E,k", "If it is meant as e"),
        ("N,E (°),k", "If it is meant as e"),
        ("site,depth (m),k", "looks like 'm'"),
        ("site,B[0,2],k", None),
        ("site,K,k", ""),
        *[(f"site,m ({x}),k", "looks like 'm'") for x in ("rank", "p-value", "n", "std. dev.")],
        ("site,k (old),k", ""),
    ],
)
def test_a_column_that_only_looks_like_a_parameter_sets_none(header, warning, read):
    header = header.replace("B[0,2]", '"B[0,2]"')
    swept, columns, warnings = read(f"{header}\n1,2,3\n")
    assert swept == ["k"] and columns["k"] == [3] and len(columns) == 3
    assert warning is None or (warning in warnings and bool(warning) == bool(warnings))


@pytest.mark.parametrize(
    "unit",
    [
        "in %",
        "annual %",
        "in thousands",
        "'000",
        "000s",
        "ind x 1000",
        "ind ×10³",
        "g 1e-3",
        "natural log",
        "ind, log10",
        "logit",
        "per 100,000",
        "cases per 1000 people",
        "per mille",
        "standardised",
    ],
)
def test_a_scale_is_refused_anywhere_in_a_unit(unit, read):
    with pytest.raises(sweep.InputError, match="may scale"):
        read({"columns": {f"k ({unit})": [20]}})


@pytest.mark.parametrize(
    "unit", ["ind/100 m²", "per 10 ml", "per centimetre", "kg N/ha", "ecological", "in 2010"]
)
def test_other_units_are_no_scale(unit, read):
    assert read({"columns": {f"k ({unit})": [20]}})[1] == {"k": [20]}


def test_a_numbered_symbol_in_the_other_case_is_taken_with_a_warning(read):
    swept, _, warnings = read("site,k,R0\nn,1,2\n")
    assert swept == ["k", "r0"] and "'R0' sets r0" in warnings


def test_a_bundled_model_keeps_its_defaults_beside_a_state_and_a_longitude():
    table = pd.DataFrame({"A": [7], "E": [12.5], "α": [0.6], "k (1/ind)": [2]})
    plan = plan_for("additional_food", Changes(points=table))
    values = dict(zip(plan.params, plan.sample(1)[0][:, 0], strict=True))
    assert values == dict(plan.model.params) | {"alpha": 0.6, "k": 2}


def test_a_symbol_in_the_other_case_is_taken_only_from_a_recased_header(read):
    swept, _, warnings = read("SITE,K,A0\nn,1,2\n")
    assert swept == ["k", "A0"] and "'K' sets k" in warnings
    ode = {"ode": "par k=1,e=1,m=1\nx'=k+e+m"}
    plan = plan_for(ode, Changes(points={"columns": {"K": [2], "E": [3], "m": [4]}}))
    assert [axis.name for axis in plan.axes] == ["k", "e", "m"]


@pytest.mark.parametrize(
    "text",
    [
        "parameter,north,south\nk,1,5\nA0,0.5,0.9\n",
        ";north;south\nk (1/ind);1;5\nA₀;0,5;0,9\n",
        "Table 2\n\nMeaning,Symbol,Unit,north,south,Source\nPrey\nfear,k,m,1,5,2\n,A0,1,50%,90%,\n",
        "site\tnorth\tsouth\nk\t1\t5\nA0\t0.5\t0.9\n",
        "site,k,A0\nnorth,1,50%\nsouth,5,90 %\n",
        "site,k,A0 (%)\nnorth,1,50%\nsouth,5,90%\n",
        "site,k,A0,,\nnorth,1,0.5,,checked\nsouth,5,0.9,,\n,,,,\nFrom the 2019 survey,,,,\n",
        "site,k,A0,,Notes,delta\nnorth,1,0.5,,old,\nsouth,5,0.9,,,\n,,,,ask Jo,\n",
        pd.DataFrame(SITES).set_index("site").T.rename_axis(columns=None),
        pd.DataFrame({"parameter": ["k", "A0"], "north": [1, 0.5], "south": [5, 0.9]}),
    ],
    ids=range(10),
)
def test_other_layouts_give_the_same_points(text, read):
    assert read(text)[1] == SITES


@pytest.mark.parametrize(
    "text",
    [
        "parameter,value\nk,5\nB[0,1],0.25\n",
        "Parameter;Value;min;max;unit\nk;5;1;9;m\nB[0,1];0,25;0;1;1\n",
        "k,5\nB[0,1],25%\n",
        "name value\nk 5\nB[0,1] 0.25\n",
    ],
)
def test_a_sheet_of_values_is_one_point(text, read):
    assert read(text)[1:] == ({"k": [5], "B[0,1]": [0.25]}, "")


def test_a_misspelt_row_is_pointed_out_and_sites_may_be_years(read):
    assert "looks like 'delta'" in read("detla,0.3\nk,5\n")[2]
    assert read("year,2019,2020\nk,1,5\n")[1] == {"year": [2019, 2020], "k": [1, 5]}
    assert read("delta,0.3\n\nsite,k\na,1\nb,5\n")[1] == {"site": ["a", "b"], "k": [1, 5]}


@pytest.mark.parametrize(
    "text",
    [
        '"site" "k" "depth"\n"1" "NA" 1.5 NA\n"2" "far south" 5 2\n',
        '"site","k","depth"\n"1","NA",1.5,NA\n"2","far south",5,2\n',
        "site\tk\tdepth\n1\tNA\t1,5\tNA\n2\tfar south\t5\t2\n",
    ],
)
def test_r_writes_row_names_and_na(text, read):
    expected = {"row": [1, 2], "site": ["NA", "far south"], "k": [1.5, 5], "depth": [None, 2]}
    assert read(text)[1] == expected


@pytest.mark.parametrize(
    "text",
    ['k,A0\n"1,200",0.5\n', "k;A0\n1.200;0,5\n", 'k\n"1,200"\n"3,000,000"\n', "k;z\n1.200;0,5\n"],
)
def test_other_cells_settle_a_thousands_mark(text, read):
    _, columns, warnings = read(text)
    assert columns["k"][0] == 1200 and "is read as 1200" in warnings


def test_a_percentage_is_the_number_that_would_be_typed(read):
    assert read("k\n7%\n0.7%\n0%\n")[1] == {"k": [0.07, 0.007, 0]}


@pytest.mark.parametrize("notes", [{"E3": "ask Jo"}, {"D2": "odd"}, {"F1": "Notes", "F7": "old"}])
def test_a_note_beside_a_worksheet_is_passed_over(notes, read, tmp_path):
    book = openpyxl.Workbook()
    for row in (list(SITES), *zip(*SITES.values(), strict=True)):
        book.active.append(row)
    for cell, text in notes.items():
        book.active[cell] = text
    defaults = book.create_sheet("Defaults")
    for row in (["parameter", "value"], ["delta", 0.3]):
        defaults.append(row)
    book.save(tmp_path / "t.xlsx")
    _, columns, warnings = read(Path("t.xlsx"))
    assert columns == SITES and "sheet Defaults are not used" in warnings
    assert read(Path("t.xlsx:Defaults"))[1] == {"delta": [0.3]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,k,M\nn,1,2\n", "'M' .* differs from m only in case"),
        ("parameter,value,unit\nk,5,1/d\nA0,50,%\n", "unit of A0 .* may scale"),
        ("value,parameter\n5,k\n0.5,A0\n", "to the right of their values"),
        ("5;k\n", "to the right of their values"),
        ({"columns": {"value": [5], "parameter": ["k"]}}, "to the right of their values"),
        ("SITE,A0,E\nn,1,2\n", "'E' .* differs from e only in case"),
        ("SITE,a0,E\nn,1,2\n", "'E' .* differs from e only in case"),
        ("k (1/d),k (1/y)\n1,2\n", "Both 'k .* name k"),
        ("A0 (%)\n50\n", "may scale"),
        ("k (log10)\n2\n", "may scale"),
        ("site,A\nn,1\n", "names a parameter"),
        ("site,fear\na,1\nb,2\n", "not a finite number"),
        ("k,A0\n1,NA\n", "line 2: A0 is 'NA'"),
        ("k,A0\n1,0,5\n2,0,7\n", "more cells"),
        ("k\tA0\n3\t0.5\t7\n4\t0.5\t8\n", "more cells"),
        ("parameter,value\nk,0,5\n", "more cells"),
        ("k,5\nA0,0,5\n", "several columns"),
        ("parameter,north,south\nk,1,5\nA0,0.5,\n", "column 3: A0 is empty"),
        ("site,parameter,value\nn,k,1\ns,k,5\n", "line 3: k has a second row"),
        ("site,k\nnorth,1\nfar south,\n", "k is empty"),
    ],
)
def test_a_table_with_two_readings_is_refused(text, message, read):
    with pytest.raises(sweep.InputError, match=message):
        read(text)
