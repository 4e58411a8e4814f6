"""XPPAUT's .ode files, as they are written in the wild."""

import json
import warnings

import jax
import numpy as np
import pytest
from helpers import names
from numpy.testing import assert_allclose

import sweep
from sweep._api import provenance
from sweep._spec.job_file import plan_for
from sweep._spec.model import details_of
from sweep._spec.plan import Changes

PREY = """\
# Rosenzweig and MacArthur, with K in µg
dX/dt = x*(1 - x/k) - eaten
y' = C*eaten \\
     - m*Y
eaten = hill(x, half)*y
hill(u, h) = u/(h + u)
number half=1
PARAM K=3 c=0.6, m = .3
init x=1.5
y(0)=1
aux total=x + y
set harsh {m=0.5, total=100}
@ total=200
done
Anything may follow.
"""


def slopes(text, *state):
    model = sweep.load_model({"ode": text})
    return np.asarray(model(0.0, state or list(model.states.values())))


def test_a_file_runs_with_no_job_and_explains_itself_without_the_file(cli, tmp_path):
    (tmp_path / "mine.ode").write_text(PREY.replace("c=0.6", "c=0.6/1"))
    done = cli("run", "mine.ode", "--axis", "k=2,5", "--axis", "M=0.3,0.58")
    assert "mine.ode, line 8: c=0.6/1 is read as 0.6" in done.stdout
    (tmp_path / "mine.ode").unlink()
    cube = sweep.open(tmp_path / "mine.zarr")
    assert cube.regime.dims == ("K", "m")
    assert names(cube.regime).tolist() == [["sink", "extinction"], ["limit_cycle", "extinction"]]
    assert_allclose(cube.state_mean[0, 0], [1, 1], rtol=1e-5)  # x = m/(c - m)
    assert_allclose(cube.output_mean.sel(output="total")[0, 0], 2, rtol=1e-5)
    assert_allclose(provenance.model_of(cube)(0.0, [1.0, 2.0]), [-1 / 3, 0], atol=1e-6)
    assert json.loads(cube.job)["model"]["name"] == "mine"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac-roman"])
@pytest.mark.parametrize("ending", ["\r\n", "\r", " \t\n\n"])
def test_any_saved_form_gives_the_same_model(encoding, ending, tmp_path):
    text = PREY.replace("\\\n", "").replace("- m", "\N{EN DASH}\N{NO-BREAK SPACE}m")
    text = text if encoding != "mac-roman" else PREY.replace("\\\n", "")
    (path := tmp_path / "PREY.ODE").write_bytes(text.replace("\n", ending).encode(encoding))
    model = sweep.load_model(path)
    assert (model.states, model.params) == ({"X": 1.5, "y": 1}, {"K": 3, "c": 0.6, "m": 0.3})
    assert model.presets == {"harsh": {"m": 0.5}}
    assert_allclose(model(0.0, [1.5, 1.0]), [0.15, 0.06], rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x'=lambda+is+from*5ht\np lambda=1,is=2,from=3,5ht=4", [15]),
        ("p = 3\ni = 2\nd'=p*i\nd", [6]),
        ("x'=a.b\n!a.b=c*2\n!c=e+1\npar e=1", [4]),
        ("x[1..3]'=[j]*x[j]+[j-1]\ninit x[1..3]=2", [2, 5, 8]),
        ("%[1..2]\nx[j]'=y[j]\ny[j]=[j*3]\n%\n% a comment, a=1", [3, 6]),
        ("x[0..2]'=sum(0,n)of(shift(x0,i')*i')\nx[0..2](0)=[j]*a\nnum n=2\npar a=2", [10] * 3),
        ("x'=f(2)\nf(t)=t*g(arg1+1)\ng(x)=x", [6]),
        ("x'=2^-1 + 2*-3 # see \\ref{one}\ny'=+1;", [-5.5, 1]),
        ("\" {a=2} A comment\nx'=a\npar a=1 % per day\nb x-1\nonly x\naux [Ca]=x", [1]),
    ],
)
@pytest.mark.quick
def test_syntax(text, expected):
    with warnings.catch_warnings(action="error"):
        assert_allclose(slopes(text), expected)


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("x'=a\npar a=1/4", 1, "line 2: a=1/4 is read as 1"),
        ("x'=x+1\npar rest=2\ninit x=rest", 1, "line 3: x=rest is read as 0"),
        ("x'=2^3^2", 64, r"read as \(a\^b\)\^c"),
        ("x'=1<3+4", 5, "comparison comes before arithmetic"),
        ("x'=a\na=f(1)\nb=2\nf(u)=u+b", 3, "line 2: b is used before it is defined"),
        ("x'=1\nparam x(0)=2", 1, "not a parameter"),
        ("A title\nx'=1", 1, "line 1: 'A title' declares nothing"),
        ("x'=1\n# old \\\ny'=2", 1, "hides the next line"),
    ],
)
def test_what_xppaut_reads_oddly_is_never_silent(text, expected, warning):
    with pytest.warns(UserWarning, match=warning):
        assert_allclose(slopes(text), [expected])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y'=del_shft(x,1,1)", "delays"),
        ("aux y=normal(0,1)", "noise"),
        ("markov z 2", "noise"),
        ("table w w.tab", "tables"),
        ("#include other.ode", "included files"),
        ("par a=0,5", "0,5 has a decimal comma"),
        ("y(0)=0,5", "has a decimal comma"),
        ("par X=1", "declared twice"),
        ("init xx=1", "Did you mean 'x'"),
        ("y'=xx", "Did you mean 'x'"),
        ("y'=2 x", "expected an operator"),
        ("y''=x", "cannot read"),
        ("y' -x", "cannot read this equation"),
        ("y[0..1]'=y[j-1]", "reaches -1"),
        ("f(u)=f(u)\ny'=f(1)", "calls itself"),
        ("y'=" + "(" * 2000 + "1" + ")" * 2000, "64 deep"),
        ("y[1..999999999]'=1", "over the limit of 10,000 lines"),
        ("y[1..100]'=1", "101 states"),
        ("y'=sum(1,1e15)of(1)", "over the limit of 20,000 terms"),
        ("# sweep: period = 2", "Did you mean 'forcing_period'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_the_file_line_and_cause(line, message, tmp_path):
    (path := tmp_path / "bad.ode").write_text(f"x'=-x\n\n{line}\ndone")
    with pytest.raises(sweep.InputError, match=f"bad.ode, line 3: .*{message}"):
        sweep.load_model(path)


def test_functions_that_double_at_every_level_are_refused():
    text = "".join(f"f{i + 1}(u)=f{i}(u)+f{i}(u+1)\n" for i in range(40))
    with pytest.raises(sweep.InputError, match="over the limit"):
        slopes(text + "f0(u)=u\nx'=f40(x)")


def test_comments_can_give_the_forcing_period_and_the_populations():
    text = "x'=x*(sin(W*t)-x)\npar w=2\n# sweep: forcing_period = 2*pi/w\n#sweep: populations=X"
    plan = plan_for({"ode": text}, Changes())
    assert plan.uses_time and plan.model.populations == ("x",)
    assert_allclose(plan.model._period([4.0]), np.pi / 2, rtol=1e-6)


def test_a_dictionary_never_names_a_file(tmp_path):
    (path := tmp_path / "mine.ode").write_text(PREY)
    for text in (str(path), f"#include {path}"):
        with pytest.raises(sweep.InputError, match=r"no differential equation|included files"):
            sweep.load_model({"ode": text})


def test_an_aux_is_an_output_or_is_left_out_with_a_note():
    text = """x'=-a*x
        par a=2
        z=x*f(a)
        f(u)=u+1
        loop=loop+1
        aux X=x
        aux broken=(((x+
        aux Z=z+1
        aux z=x
        aux bessel=besselj(0,x)
        aux circle=loop
        aux clock=t
        aux [Ca]=x/a
    """
    found = details_of(sweep.load_model({"ode": text}))
    assert found.outputs == ("Z", "clock", "[Ca]")
    assert_allclose(found.output_values(4.0, [3.0], [2.0]), [10, 4, 1.5])
    left_out = [note.split()[2] for note in found.notes]
    assert left_out == ["X", "broken", "z", "bessel", "circle"]


def test_aux_lines_leave_the_equations_as_they_were():
    def program(text):
        return str(jax.make_jaxpr(sweep.load_model({"ode": text}))(0.0, [1.0, 2.0]))

    more = "aux a=hill(y, 2)\naux big=sum(1,1e15)of(1)\n"
    assert program(more + PREY) == program(PREY.replace("aux total=x + y", ""))


def test_a_derivative_among_steps_is_a_step_with_a_warning():
    with pytest.warns(UserWarning, match="line 2: this gives the next state"):
        assert details_of(sweep.load_model({"ode": "x(t+1)=x/2\ny'=x"})).discrete


def test_an_index_that_xppaut_does_not_work_out_is_read_its_way_with_a_warning():
    with pytest.warns(UserWarning, match=r"line 1: The index \[2\*j\] is read as \[2\]"):
        model = sweep.load_model({"ode": "x[1..3]'=[2*j]+100*[j*2]"})
    assert model(0.0, [0.0] * 3).tolist() == [202, 402, 602]
    with pytest.raises(sweep.InputError, match=r"'x21'.*\[j\*2\+1\] is read as \[j\*21\]"):
        sweep.load_model({"ode": "x[1..3]'=x[j*2+1]"})
