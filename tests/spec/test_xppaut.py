"""Debian's xppaut package: its examples, and the program itself as the oracle."""

import re
import subprocess
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import require
from scipy.integrate import solve_ivp

import sweep
from sweep._spec.model import details_of
from sweep._spec.xpp.declarations import Declarations

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EXAMPLES = Path("/usr/share/doc/xppaut")
FILES = sorted(EXAMPLES.rglob("*.ode"))
END, STEP = 30, 0.15
CHAOTIC = {"doubpend", "idoubpend", "lor2", "lorenz", "lorenz2", "toy_ok"}
"""Compared only until t = 3. After that, xppaut parts from itself when its tolerance changes."""
# What a refusal may name, and what the line that it names must then hold.
FEATURES = {
    "delays": r"del_shft\(",
    "noise terms": r"markov|ran\(",
    "tables": "^tab",
    "Volterra integrals": r"int[{[]",
    "algebraic equations": "^0=",
    "networks": "special",
    "external libraries": "export",
    "pHtools": "mksol",
    "states, over the limit": "'=",
    "no closing ]": r"\[j$",
}


def reference(text, folder, end=END, tolerance=1e-12, is_map=False, parts=0):
    """The real program's trajectory: times, then a row for each state and aux output."""
    text = re.sub(r"(?ims)^(set [^}]*\}|only [^\n]*)", "", text)
    text = re.sub(r"(?im)^wiener (\S+)", r"par \1=0", text)  # which leaves the drift
    text = re.split(r"(?im)^d(?:one)?\s*$", text)[0]
    text = re.sub(r"(?i)\b(fold|trans\w*)=[\w.]+", "bell=0", text)
    options = f"meth=cvode,tol={tolerance},atol={tolerance},total={end},dt={STEP},nout=1,njmp=1"
    if parts:
        options = f"meth=rk4,total={end},dt={STEP / parts},nout={parts},njmp={parts}"
    if is_map:
        options = f"total={end},nout=1,njmp=1"
    (folder / "copy.ode").write_text(f"{text}\n@ {options},bound=1e30,maxstor=10000\ndone\n")
    command = ["xppaut", "copy.ode", "-silent", "-outfile", "out.dat"]
    subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=60)
    times, *rows = np.loadtxt(folder / "out.dat", ndmin=2).T
    # The output has only single precision.
    return times[0] + (1 if is_map else STEP) * np.arange(len(times)), np.array(rows)


def integrated(model, times):
    with jax.enable_x64(True):
        field = jax.jit(lambda t, u: model(t, u))
        start = list(model.states.values())
        return solve_ivp(
            lambda t, u: np.asarray(field(t, u)),
            times[[0, -1]],
            start,
            "LSODA",
            times,
            rtol=1e-12,
            atol=1e-12,
        ).y


def iterated(model, times):
    with jax.enable_x64(True):
        step, states = jax.jit(lambda t, u: model(t, u)), [np.array(list(model.states.values()))]
        for t in times[:-1]:
            states.append(np.asarray(step(t, states[-1])))
    return np.transpose(states)


def outputs_along(model, times, states):
    with jax.enable_x64(True):
        values = partial(details_of(model).output_values, p=list(model.params.values()))
        return np.array(jax.jit(jax.vmap(values))(times, list(states)))


def gap(ours, theirs):
    """The largest difference, as a share of each state's own size."""
    size = np.abs(theirs).max(axis=1, keepdims=True)
    return (np.abs(ours - theirs) / np.maximum(size, 1e-6)).max()


def agrees_with_small_steps(text, model, folder):
    """Past the first three resets. XPPAUT errs at each by a part of its step."""
    end = np.ceil(sweep.simulate(model, [0, 500]).attrs["reset_times"][:3].max()) + 2
    times, theirs = reference(text, folder, end, parts=300)
    path = sweep.simulate(model, times)
    assert len(times) > end
    ours = path.to_dataarray().values[: len(theirs)]
    clear = np.abs(times[:, None] - path.attrs["reset_times"]).min(axis=1) > 1e-2
    assert gap(ours[:, clear], theirs[: len(ours), clear]) < 1e-3


@pytest.mark.parametrize(
    "flags",
    [
        "global 1 x-1.01 {x=0;y=x+5;w=z}\nglobal 0 t {y=3}",
        "g -1 {1.01-x} {x=x-f(x); p=2.1-p; y=p; out_put=0}\nglobal 1 x {y=-9}",
    ],
)
def test_resets_mean_what_they_do_in_xppaut(flags, tmp_path):
    require("xppaut")
    text = f"par p=1\nz=x+7\nf(a)=a/2\nx'=p\ny'=-y\nw'=0\n{flags}"
    agrees_with_small_steps(text, sweep.load_model({"ode": text}), tmp_path)


def test_the_examples_are_installed():
    require("xppaut")
    assert len(FILES) > 100


@pytest.mark.slow
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_example_agrees_with_xppaut_or_is_refused_by_name(path, tmp_path):
    text = path.read_text("latin-1")
    try:
        model = sweep.load_model(path)
    except sweep.InputError as error:
        number, problem = re.search(r"line (\d+): ([^(]*)", str(error)).groups()
        (sign,) = [sign for feature, sign in FEATURES.items() if feature in problem]
        assert re.search(sign, text.split("\n")[int(number) - 1].strip(), re.IGNORECASE)
        return
    if not any(model.states.values()):  # at rest at zero, any equations would agree
        text = "".join(f"init {name}=0.{i + 1}\n" for i, name in enumerate(model.states)) + text
        model = sweep.load_model({"ode": text})
    details = details_of(model)
    if details.resets:
        return agrees_with_small_steps(text, model, tmp_path)
    if Declarations.read(text, path.name).has_delays:
        # XPPAUT errs by a part of its step wherever the history jumps.
        times, theirs = reference(text, tmp_path, parts=1500)
        ours = sweep.simulate(model, times).to_dataarray().values
        assert len(times) > END and gap(ours, theirs[: len(ours)]) < 1e-3
        return None
    end = 3 if path.stem in CHAOTIC else END
    times, theirs = reference(text, tmp_path, end, is_map=details.discrete)
    assert len(times) > 10
    ours = (iterated if details.discrete else integrated)(model, times)
    assert gap(ours, theirs[: len(ours)]) < 1e-4
    if details.outputs:
        written = [name for name, _ in Declarations.read(text, path.name).outputs]
        rows = [len(ours) + written.index(name) for name in details.outputs]
        assert gap(outputs_along(model, times, ours), theirs[rows]) < 1e-4


@pytest.mark.parametrize(
    "text",
    [
        "x(t+1)=r*x*(1-y)\nY(T + 1)=x\n@ meth=euler",
        "x'=r*x*(1-y)+cos(t)/50\ndy/dt=x\n@ METHOD=Discrete, dt=.5",
    ],
)
def test_maps_agree_with_xppaut(text, tmp_path):
    require("xppaut")
    text = f"par r=2.1\ninit x=.3,y=.2\n{text}"
    times, theirs = reference(text, tmp_path, is_map=True)
    assert len(times) > END
    assert gap(sweep.simulate({"ode": text}, times).to_dataarray().values, theirs) < 1e-6


@pytest.mark.parametrize("name", ["hhred", "wcstim"])
def test_simulate_agrees_with_xppaut(name, tmp_path):
    require("xppaut")
    path = EXAMPLES / f"examples/ode/{name}.ode"
    times, theirs = reference(path.read_text(), tmp_path)
    ours = sweep.simulate(path, times).to_dataarray().values
    assert gap(ours, theirs[: len(ours)]) < 1e-4


def test_formulas_mean_what_they_do_in_xppaut(tmp_path):
    require("xppaut")
    random = np.random.default_rng(0)
    symbols = ["+", "-", "*", "/", "^", "**", "<", ">", "<=", ">=", "==", "&", "|"]
    formulas = [
        random.choice(["", "-"])
        + "".join(f"{a}{b}" for a, b in zip("232", random.choice(symbols, 3), strict=True))
        + "1.5"
        for _ in range(70)
    ]
    formulas += ["mod(-1,3)", "mod(5,-3)", "mod(-5,-3)", "heav(0)", "sign(0)", "flr(-1.5)"]
    formulas += ["log(3)", "not(0)+1", "not(2)*3", "not(2)<3", "2*if(0)then(2)else(3)^2"]
    formulas += ["sum(1,3)of(i'^2)", "atan2(1,-2)", "erfc(.3)", "lgamma(3.5)", "max(1,-2)"]
    formulas += ["0/0", "1/0"]
    text = "".join(f"x{i}'={formula}\n" for i, formula in enumerate(formulas))
    times, theirs = reference(text, tmp_path, end=STEP)
    with jax.enable_x64(True):
        ours = np.asarray(sweep.load_model({"ode": text})(0.0, np.zeros(len(formulas))))
    np.testing.assert_allclose(ours * times[1], theirs[:, 1], rtol=1e-6, atol=1e-12)


def test_indices_mean_what_they_do_in_xppaut(tmp_path):
    require("xppaut")
    indices = (
        "j,j*2,j + 1,j-2,2*j,j*2+1,j*2-1,j+1*2,j+1-2,j-1+2,1+j,9-j,-j,J+1, j,j*j,j+j,2+3,j*1+2"
    )
    text = "".join(f"x{i}_[4..5]'=[{index}]\n" for i, index in enumerate(indices.split(",")))
    times, theirs = reference(text, tmp_path, end=STEP)
    ours = sweep.load_model({"ode": text})(0.0, np.zeros(len(theirs)))
    np.testing.assert_allclose(ours * times[1], theirs[:, 1], rtol=1e-6, atol=1e-12)
