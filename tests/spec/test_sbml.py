"""SBML files, against equations worked out by hand."""

import json
import math
import subprocess
import sys

import cloudpickle
import jax
import libsbml
import numpy as np
import pytest
import sbml_text
from sbml_text import reaction, sbml, species

import sweep
from sweep._api import provenance
from sweep._service import tasks
from sweep._spec.model import details_of

SUPPLY = sbml(
    [species("A", 3), species("B", 2, boundary=True)],
    [reaction("make", "B", "A", "cell*k*B"), reaction("lose", "A", "", "cell*k*A", k=0.25)],
    params={"k": 0.5, "twice": 0},
    sizes={"cell": 4},
    rules={"twice": "2*A"},
)
"""A' = 2 k - A / 4"""


def load(text):
    return sweep.load_model({"sbml": text})


def slopes(model, t=0.0, **params):
    with jax.enable_x64(True):
        values = model(t, np.array(list(model.states.values())), params)
    return dict(zip(model.states, np.asarray(values).tolist(), strict=True))


def rate_of_x(formula, **more):
    return sbml(params={"x": 0.5, "a": 3}, rates={"x": formula}, **more)


def test_reactions_with_local_parameters_and_boundary_species():
    model = load(SUPPLY)
    assert model.states == {"A": 3}
    assert model.params == {"B": 2, "k": 0.5, "cell": 4, "lose_k": 0.25}
    assert slopes(model) == {"A": 0.25}
    assert slopes(model, B=4, lose_k=1) == {"A": -1}


def test_states_are_concentrations_unless_in_substance_units():
    model = load(
        sbml(
            [
                species("A", 6, given="Amount"),
                species("B", 0.5, at="vat"),
                species("C", 2, at="vat", amount=True),
                species("E", 7),
            ],
            [reaction("r", "AA", "BCCC", "E*A*C")],
            sizes={"cell": 2, "vat": 5},
        )
    )
    assert model.states == {"A": 3, "B": 0.5, "C": 10}
    assert model.params["E"] == 7
    assert slopes(model) == pytest.approx({"A": -2 * 210 / 2, "B": 210 / 5, "C": 3 * 210})


@pytest.mark.parametrize("growth", [{"rates": {"cell": "6"}}, {"rules": {"cell": "2*exp(3*time)"}}])
def test_a_growing_compartment_dilutes(growth):
    inside = [species("A", 5), species("B", 4, boundary=True), species("C", 9, amount=True)]
    found = slopes(load(sbml(inside, [reaction("r", "", "AC", "1")], sizes={"cell": 2}, **growth)))
    assert [found[name] for name in "ABC"] == pytest.approx([(1 - 5 * 6) / 2, -4 * 6 / 2, 1])


def test_functions_rates_of_reactions_and_rates_of_change():
    text = sbml(
        [species("A", 3)],
        [reaction("r", "A", "", "twice(hill(A, 1))")],
        params={"x": 0, "t": 7},
        rates={"x": "r + 10*rateOf(A) + t*time"},
        functions={"hill": "lambda(x, A, x^2/(A + x^2))", "twice": "lambda(A, 2*A)"},
    )
    assert slopes(load(text), t=2.0) == pytest.approx({"A": -1.8, "x": 1.8 - 18 + 14})


def test_conversion_factors_and_named_stoichiometries():
    text = sbml([species("A")], [reaction("r", "", "A", "5")], params={"f": 3}, rules={"n": "2*f"})
    text = text.replace("<model>", '<model conversionFactor="f">')
    model = load(text.replace("<speciesReference ", '<speciesReference id="n" '))
    assert slopes(model, f=2) == {"A": 2 * 4 * 5}


@pytest.mark.parametrize("level", [(1, 2), (2, 1), (2, 4), (3, 1)])
def test_every_level_gives_the_same_equations(level):
    text = sbml(
        [species("A", 6, given="Amount")],
        [reaction("r", "AA", "", "k*A^2", k=0.5)],
        sizes={"cell": 2},
    )
    document = libsbml.readSBMLFromString(text)
    assert document.setLevelAndVersion(*level, False)
    assert slopes(load(libsbml.writeSBMLToString(document))) == {"A": -4.5}


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("piecewise(1, x > 1, 2, a > 1, 3, a > 2, 4)", 2),
        ("piecewise(1, x > 1 || a == 2, 4)", 4),
        ("lt(0, x, a) + 2*gt(a, x, 1) + 4*xor(true, a > 0, x > 0) + 8*!(x > 0)", 5),
        ("log(2, 8) + log10(100) + ln(exponentiale)", 6),
        ("root(3, -8) + sqrt(4*x) + root(a + 1, 16)", math.sqrt(2)),
        ("factorial(a + 2) + ceil(x) + floor(-x)", 120),
        ("quotient(-7, a) + 10*rem(-7, a)", -12),
        ("sec(x) + coth(x) + arccot(a)", 1 / math.cos(0.5) + 1 / math.tanh(0.5) + math.atan(1 / 3)),
        ("max(x, a, 1) - min(x) + plus() + times()", 3.5),
        ("avogadro*1e-23", 6.02214179),
        ('<cn type="rational">1<sep/>4</cn>', 0.25),
    ],
)
def test_mathml(formula, value):
    assert slopes(load(rate_of_x(formula)))["x"] == pytest.approx(value, rel=1e-13)


def test_an_assigned_constant_follows_its_parameters():
    model = load(
        sbml(
            params={"x": 1, "a": 3, "b": 0, "c": 0, "clock": 0},
            rates={"x": "b + c"},
            rules={"clock": "a + time"},
            initial={"b": "2*clock", "c": "1/4"},
        )
    )
    assert model.params == {"a": 3, "c": 0.25, "cell": 1}
    assert slopes(model, t=9.0, a=5) == {"x": 10.25}


ASSIGNED = sbml(
    params={"x": 1, "a": 3, "total": 0},
    rates={"x": "total - 2*x"},
    initial={"x": "2*a", "total": "x"},
)
"""x settles at half of its start."""


@pytest.mark.parametrize(
    ("axes", "given", "ends"),
    [
        ({"a": [1, 2]}, {}, [1, 2]),
        ({"initial_x": [1, 8]}, {}, [0.5, 4]),
        ({"cell": [1, 2]}, {"params": {"a": 5}}, [5, 5]),
        ({"a": [1, 2]}, {"initial": {"x": 6}}, [3, 3]),
        ({"a": [1, 2]}, {"params": {"total": 8}}, [4, 4]),
        ({"total": [1, 2]}, {}, [0.5, 1]),
    ],
)
def test_initial_assignments_follow_unless_they_are_set(axes, given, ends):
    model = load(ASSIGNED)
    assert (model.states["x"], model.params["total"]) == (6, 6)
    cube = sweep.run(model, axes, **given, progress=False)
    assert cube.state_mean.values.ravel() == pytest.approx(ends)
    request = tasks.check({"model": {"sbml": ASSIGNED}, "axes": axes, **given}, 100)[0]
    assert json.loads(json.dumps(request)) == json.loads(cube.job)
    assert sweep.run(request, progress=False).state_mean.equals(cube.state_mean)


def test_what_works_on_a_cube_follows_its_assignments_too():
    model = load(ASSIGNED)
    cube = sweep.run(model, points={"columns": {"a": [1, 4]}}, starts=2, progress=False)
    for given in (None, model):
        path = cube.sweep.explain(a=4, model=given).trajectory.x.values
        assert path[[0, -1]] == pytest.approx([8, 4], rel=0.01)
    assert sweep.equilibria(model, params={"a": 4}).x.tolist() == pytest.approx([4])
    with pytest.raises(sweep.InputError, match="total follows"):
        sweep.bifurcations(model, "a", (1, 2))


def test_the_explorers_form_does_not_set_what_is_assigned():
    offered = tasks.model({"model": {"sbml": ASSIGNED}}, 100)
    assert (offered["states"], offered["params"]) == ({}, {"a": 3, "cell": 1})


def test_species_and_compartments_follow_their_assignments():
    text = sbml(
        [species("A", 12, given="Amount"), species("B"), species("C", boundary=True)],
        [reaction("r", "A", "B", "C*A")],
        params={"width": 1, "initial_B": 1},
        initial={"cell": "width^2", "B": "initial_B*A/width", "C": "B + 1"},
    )
    path = sweep.simulate({"sbml": text}, [0, 1], params={"width": 2, "initial_B": 4})
    left = 3 * math.exp(-7 / 4)
    np.testing.assert_allclose(path.to_dataarray(), [[3, left], [6, 9 - left]], rtol=1e-8)
    cube = sweep.run({"sbml": text}, {"width": [0, 1, 2], "initial_B": [1, 4]}, progress=False)
    np.testing.assert_allclose(cube.state_mean.sel(state="B")[1:], [[24, 60], [4.5, 9]], rtol=1e-5)
    assert cube.sweep.mask("failed")[0].all()
    with pytest.raises(sweep.InputError, match="gives inf with these values"):
        sweep.simulate({"sbml": text}, 1, params={"width": 0})


def test_rules_are_outputs_and_names_are_descriptions():
    model = load(SUPPLY.replace('id="A"', 'id="A" name="ATP &amp; ADP"'))
    details = details_of(model)
    assert details.outputs == ("twice",)
    assert details.output_values(0.0, [5.0], list(model.params.values())) == [10]
    assert model.descriptions == {"A": "ATP & ADP"}


def with_package(name, required="true"):
    uri = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return SUPPLY.replace(" level=", f' xmlns:{name}="{uri}" {name}:required="{required}" level=')


EVENT = f"""<listOfEvents><event useValuesFromTriggerTime="1">
<trigger initialValue="1" persistent="1">{sbml_text.math("time > 1")}</trigger>
<delay>{sbml_text.math("2")}</delay></event></listOfEvents>"""
DOUBLING = {"f0": "lambda(y, y)"} | {
    f"f{i + 1}": f"lambda(y, f{i}(y) + f{i}(y + 1))" for i in range(40)
}
PIECE = "<piece><cn>1</cn><true/></piece>"
REFUSED = {
    r"line \d+: events with a delay": rate_of_x("1", more=EVENT),
    "algebraic rules": SUPPLY.replace(' variable="twice"', "").replace("assignmentR", "algebraicR"),
    "fast reactions": SUPPLY.replace("version2", "version1")
    .replace('version="2"', 'version="1"')
    .replace("reversible=", 'fast="true" reversible='),
    "package 'comp'": with_package("comp"),
    "package 'fbc'": with_package("fbc", "false").replace("<model>", '<model fbc:strict="true">'),
    "has no state": sbml(params={"a": 1}),
    "Unknown name 'b'": rate_of_x("b"),
    "Unknown function 'f'": rate_of_x("f(x)"),
    "takes 1 argument": rate_of_x("f(x, a)", functions={"f": "lambda(y, y)"}),
    "calls itself": rate_of_x("f(x)", functions={"f": "lambda(y, f(y))"}),
    "terms with its functions": rate_of_x("f40(x)", functions=DOUBLING),
    "in a circle": rate_of_x("a", rules={"a": "a + 1"}),
    "already has a rule": rate_of_x("a", rules={"x": "a"}),
    "a has no value": rate_of_x("a").replace('value="3"', ""),
    "used twice": SUPPLY.replace('id="twice"', 'id="A"'),
    "not valid SBML.*value": SUPPLY.replace('"0.5"', '"0,5"'),
    "not valid SBML.*listOfReactant": SUPPLY.replace("listOfReactants", "listOfReactant"),
    "'0,5' is not a number": rate_of_x("<cn>0,5</cn>"),
    "not well-formed": SUPPLY[:-40],
    "begins with <html>": "<html></html>",
    "no DOCTYPE": SUPPLY.replace("<sbml ", '<!DOCTYPE sbml [<!ENTITY k "0.5">]><sbml '),
    "deeply nested": rate_of_x("<apply><minus/>" * 30_000 + "<ci>x</ci>" + "</apply>" * 30_000),
    "too long": rate_of_x(f"<apply><plus/>{'<ci>x</ci>' * 100_000}</apply>"),
    "piecewise> is too long": rate_of_x(f"<piecewise>{PIECE * 60_000}</piecewise>"),
    "piece> is too long": rate_of_x(f"<piecewise><piece>{'<pi/>' * 60_000}</piece></piecewise>"),
    "20,000 quantities": sbml(
        [species("A")],
        [reaction(r, "", "A", "1", **{f"k{i}": 1 for i in range(9000)}) for r in "pqr"],
    ),
    "namespaces": SUPPLY.replace(
        "<model", "<model" + "".join(f' xmlns:a{i}="u"' for i in range(50_000))
    ),
    "annotations are too deep": SUPPLY.replace(
        "<model>", f"<model><annotation>{('<p>' * 900 + '</p>' * 900) * 200}</annotation>"
    ),
    "is not SBML|not well-formed": "supply.xml",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_is_refused_by_name(message):
    with pytest.raises(sweep.InputError, match=message):
        load(REFUSED[message])


def test_diagrams_and_unused_packages_change_nothing():
    for text in (with_package("layout", "false"), with_package("fbc", "false")):
        assert slopes(load(text)) == {"A": 0.25}


def test_a_missing_number_is_warned_of():
    text = SUPPLY.replace('size="4"', "").replace('initialConcentration="3"', "")
    with pytest.warns(UserWarning) as caught:
        model = load(text)
    assert (model.states["A"], model.params["cell"]) == (0, 1)
    assert [str(one.message).rpartition(": ")[2] for one in caught] == [
        "A has no initial value, so it starts at 0.",
        "cell has no size, so it is 1.",
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_a_file_in_any_encoding(tmp_path, encoding):
    text = SUPPLY.replace("UTF-8", encoding).replace('id="A"', 'id="A" name="Ça"')
    (tmp_path / "supply.SBML").write_bytes(("\n" + text).replace("\n", "\r\n").encode(encoding))
    model = sweep.load_model(tmp_path / "supply.SBML")
    assert (model.name, model.descriptions, slopes(model)) == ("supply", {"A": "Ça"}, {"A": 0.25})


def test_a_file_is_a_model_wherever_one_is_taken(tmp_path, cli, monkeypatch):
    (tmp_path / "supply.xml").write_text(SUPPLY)
    (tmp_path / "job.toml").write_text('model = "supply.xml"\n[axes]\nk = [1, 2]')
    course = sweep.simulate(tmp_path / "supply.xml", [0, 4])
    assert course.A.values[1] == pytest.approx(4 - math.exp(-1))
    assert "lose_k" in cli("models", "supply.xml").stdout
    sweep.run(tmp_path / "job.toml", store=tmp_path / "cube.zarr", progress=False)

    (tmp_path / "supply.xml").unlink()
    monkeypatch.setattr(provenance, "_models", {})
    cube = sweep.open(tmp_path / "cube.zarr")
    assert cube.state_mean.values.ravel() == pytest.approx([8, 16])
    shipped = cloudpickle.dumps(provenance.model_of(cube))
    assert b"libsbml" not in shipped
    assert slopes(cloudpickle.loads(shipped)) == {"A": 0.25}


def test_a_server_takes_the_text():
    job = {"model": {"sbml": SUPPLY, "name": "supply"}, "axes": {"k": [1, 2]}}
    request, name, size = tasks.check(json.loads(json.dumps(job)), 100)
    assert (name, size, request["params"]["lose_k"]) == ("supply", 2, 0.25)
    assert tasks.check(request, 100)[0] == request
    with pytest.raises(sweep.InputError, match="reads no files"):
        tasks.check({"model": "supply.xml"}, 100)


def test_without_libsbml_the_extra_is_named():
    code = "import sys, sweep; sys.modules['libsbml'] = None; sweep.load_model({'sbml': ''})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "InputError: Reading SBML needs libsbml" in done.stderr
    assert "[sbml]" in done.stderr


def test_a_delay_of_any_expression():
    """With x' = -2 x(t - 1), a state that has always been x0 is -x0 at t = 1."""
    path = sweep.simulate({"sbml": rate_of_x("-delay(2*x, 1)")}, [0, 1])
    assert path.x[0] != 0
    assert float(path.x[1]) == pytest.approx(-float(path.x[0]), rel=1e-8)
