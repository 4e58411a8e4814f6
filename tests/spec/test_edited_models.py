"""A model's reading is kept between calls, and every edit to what it can reach is noticed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep._schedule.looping import structure_at
from sweep._schedule.prepare import dynamics_of
from sweep._spec.job_file import point_plan
from sweep._spec.plan import Changes

PRELUDE = """
import dataclasses, functools, math, os, sys, types
import jax.numpy as jnp
import numpy as np
import sweep
"""
CLASS = "class C:\n    k = 1.0\n    def get(self): return self.k\nc = C()"
MODULE = "m = types.ModuleType('m'); m.k = 1.0"
CLOSURE = "def make(k):\n    return lambda: k\ng = make(1.0)"
# How to set things up, a rate of decay that is then 1, and an edit that makes it 2.
KEPT = {
    "global": ("k = 1.0", "k", "k = 2.0"),
    "builtin shadowed": ("", "abs(1.0)", "abs = lambda _: 2.0"),
    "sign of zero": ("k = -0.0", "1.5 + math.copysign(0.5, k)", "k = 0.0"),
    "type": ("k = 1", "1.0 if isinstance(k, int) else 2.0", "k = 1.0"),
    "long list": ("k = [1.0]*500", "k[400]", "k[400] = 2.0"),
    "nested": ("k = {'a': ([1.0],)}", "k['a'][0][0]", "k['a'][0][0] = 2.0"),
    "order": ("k = {1.0: 0, 2.0: 0}", "list(k)[0]", "k[1.0] = k.pop(1.0)"),
    "array": ("k = np.ones((90, 90))", "k[45, 45]", "k[45, 45] = 2"),
    "view": ("b = np.ones(9); k = b[::2]", "k[1]", "b[2] = 2"),
    "helper": ("def g(): return 1.0", "g()", "def g(): return 2.0"),
    "helper's code": ("g = lambda: 1.0", "g()", "g.__code__ = (lambda: 2.0).__code__"),
    "helper's global": ("k = 1.0; h = lambda: k; g = lambda: h()", "g()", "k = 2.0"),
    "helper's default": ("def g(*, k=1.0): return k", "g()", "g.__kwdefaults__['k'] = 2.0"),
    "helper's attribute": ("g = lambda: g.k; g.k = 1.0", "g()", "g.k = 2.0"),
    "comprehension": ("k = 1.0", "[k for _ in range(1)][0]", "k = 2.0"),
    "closure": (CLOSURE, "g()", "g.__closure__[0].cell_contents = 2.0"),
    "partial": ("g = functools.partial(lambda k: k, k=1.0)", "g()", "g.keywords['k'] = 2.0"),
    "namespace": ("c = types.SimpleNamespace(k=1.0)", "c.k", "c.k = 2.0"),
    "class": (CLASS, "c.get()", "C.k = 2.0"),
    "base class": (CLASS + "\nclass D(C): pass\nc = D()", "c.k", "C.k = 2.0"),
    "object": (CLASS + "\ng = c.get", "g()", "c.k = 2.0"),
    "property": ("k = 1.0\nclass C:\n    r = property(lambda _: k)\nc = C()", "c.r", "k = 2.0"),
    "module": (MODULE, "m.k", "m.k = 2.0"),
    "module as argument": (MODULE + "; g = lambda of: of.k", "g(m)", "m.k = 2.0"),
    "module's helper": (MODULE + "; m.g = lambda: m.k", "m.g()", "m.k = 2.0"),
}
AFRESH = {
    "file": ("np.savetxt(path, [1])", "float(np.loadtxt(path))", "np.savetxt(path, [2])"),
    "open": ("np.savetxt(path, [1])", "float(path.read_text())", "np.savetxt(path, [2])"),
    "environment": ("env('K', '1')", "float(os.environ['K'])", "env('K', '2')"),
    "getattr": (MODULE, "getattr(m, 'k')", "m.k = 2.0"),
    "module's __dict__": (MODULE, "m.__dict__['k']", "m.k = 2.0"),
    "module's __getattr__": (MODULE + "; m.__getattr__ = lambda _: m.k", "m.r", "m.k = 2.0"),
    "globals": ("k = 1.0", "globals()['k']", "k = 2.0"),
    "eval": ("k = 1.0", "eval('k')", "k = 2.0"),
    "import": (
        MODULE + "; put(sys.modules, 'm', m)\ndef g():\n    from m import k\n    return k",
        "g()",
        "m.k = 2.0",
    ),
    "subclass of dict": ("class C(dict): pass\nc = C(k=1.0)", "c['k']", "c['k'] = 2.0"),
    "slots": ("class C: __slots__ = 'k', '__dict__'\nc = C(); c.k = 1.0", "c.k", "c.k = 2.0"),
    "bound builtin": ("k = {0: 1.0}; g = k.get", "g(0)", "k[0] = 2.0"),
    "array of objects": ("k = np.array([{0: 1.0}])", "k[0][0]", "k[0][0] = 2.0"),
    "cached helper": (
        "k = 1.0; g = functools.cache(lambda: k)",
        "g()",
        "k = 2.0; g.cache_clear()",
    ),
}
SIGNATURES = {"traced": "t, u, p", "recorded": "t, u, a=0.0"}


def rate_of(model, **more):
    return -np.log(sweep.simulate(model, [0, 1], **more).x.values[-1])


def reading_of(model):
    return dynamics_of(point_plan(model, Changes()).model)


@pytest.mark.parametrize("signature", SIGNATURES)
@pytest.mark.parametrize("case", KEPT | AFRESH)
def test_an_edit_is_noticed(case, signature, tmp_path, monkeypatch):
    setup, rate, edit = (KEPT | AFRESH)[case]
    space = {"__name__": "script", "path": tmp_path / "k.txt"}
    space |= {"env": monkeypatch.setenv, "put": monkeypatch.setitem}
    text = f"def f({SIGNATURES[signature]}): return [-float({rate})*u[0]]"
    exec(f"{PRELUDE}\n{setup}\n{text}", space)
    model = sweep.model(states={"x": 1.0}, params={"a": 0.0})(space["f"])
    assert_allclose(rate_of(model), 1)
    assert (reading_of(model) is reading_of(model)) == (case in KEPT)
    exec(edit, space)
    assert_allclose(rate_of(model), 2)


def test_an_edit_that_is_undone_or_breaks_the_model():
    rates = [1.0]
    model = sweep.model(states={"x": 1.0})(lambda t, u, a=0.0: [-rates[0] * u[0]])
    for rate in (1.0, 2.0, 1.0, None, None, 2.0):
        rates[0] = rate
        if rate is None:
            with pytest.raises(sweep.InputError, match="NoneType"):
                rate_of(model)
        else:
            assert_allclose(rate_of(model), rate)


def test_a_model_inside_another_and_an_impulse_are_followed():
    rate, kept = [1.0], [1.0]
    inner = sweep.model(states={"x": 1.0})(lambda t, u, p: [-rate[0] * u[0]])
    impulse = {"at": 0.5, "set": {"x": lambda t, u, p: kept[0] * u[0]}}
    outer = sweep.model(states={"x": 1.0}, forcing_period=1, impulses=[impulse])(
        lambda t, u, p: inner(t, u)
    )
    for rate[0], kept[0] in ((1.0, 0.5), (2.0, 0.5), (2.0, 0.25)):
        assert_allclose(rate_of(outer), rate[0] - np.log(kept[0]))


def test_a_loop_variable_named_like_a_parameter_is_no_edit():
    space = {"a": 1.0}
    model = sweep.model(states={"x": 1.0}, params={"a": 1.0})(
        eval("lambda t, u, p: [-p.a*u[0]]", space)
    )
    first, space["a"] = reading_of(model), 2.0
    assert reading_of(model) is first


def test_each_call_has_the_structure_of_its_own_values():
    table = {"equations": {"x": "s - k*x"}, "params": {"s": 0, "k": 1}, "initial": {"x": 1}}
    model = sweep.load_model(table)
    for supply in (0, 1, -1, 0):
        end = sweep.simulate(model, [0, 100], params={"s": supply}).x.values[-1]
        assert_allclose(end, supply + (1 - supply) * np.exp(-100))


def test_an_edited_table_is_noticed():
    table = {"equations": {"x": "-k*x"}, "params": {"k": 1}, "initial": {"x": 1}}
    assert_allclose(rate_of(table), 1)
    table["params"]["k"] = 2
    assert_allclose(rate_of(table), 2)
    table["equations"]["x"] = "-k*x/2"
    assert_allclose(rate_of(table), 1)
    table["params"]["k"] = True
    with pytest.raises(sweep.InputError):
        rate_of(table)


def test_a_sign_that_fails_only_between_samples_is_not_assumed():
    model = sweep.load_model(
        {"equations": {"x": "1000 - a - x"}, "params": {"a": 2}, "initial": {"x": 1}}
    )
    for a in (2, 5000, 1000):
        end = sweep.simulate(model, [0, 60], params={"a": a}).x.values[-1]
        assert_allclose(end, 1000 - a + (a - 999) * np.exp(-60))


def test_a_loop_reads_the_structure_once_and_keeps_deep_troughs():
    model = sweep.load_model({"equations": {"x": "-k*x"}, "params": {"k": 1}, "initial": {"x": 1}})
    plans = [point_plan(model, Changes(params={"k": k})) for k in (2, 500)]
    assert structure_at(plans[0]) is structure_at(plans[1])
    for k in (2, 500, -3, 0):
        assert_allclose(rate_of(model, params={"k": k}), k, atol=1e-12)
    assert sweep.simulate(model, [0, 1], initial={"x": -2}).x[-1] == pytest.approx(-2 / np.e)


def test_a_changed_result_leaves_the_next_alone():
    table = {"equations": {"x": "-k*x"}, "params": {"k": 1}, "initial": {"x": 1}}
    first = sweep.simulate(table, [0, 1])
    kept = first.copy(deep=True)
    first.x[:] = 7
    first.attrs["model"] = first.x.attrs["long_name"] = first.t.attrs["units"] = "changed"
    assert sweep.simulate(table, [0, 1]).identical(kept)
