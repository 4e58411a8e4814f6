"""Modules that a model file imports from its own folder."""

import os
import pickle
import shutil
import sys
from types import ModuleType

import cloudpickle
import jax
import pytest

import sweep

MODEL = "import sweep\n{top}\n@sweep.model(states={{'x': 1}})\ndef m(t, u, p):\n    {body}\n"
LAYOUTS = {
    "module": ("import rates", "return rates.K", {"rates.py": "K = @"}),
    "helper of a helper": (
        "from rates import k",
        "return k()",
        {"rates.py": "import base\ndef k(): return base.K", "base.py": "K = @"},
    ),
    "package with a circle": (
        "import rates",
        "return rates.inner.K",
        {"rates/__init__.py": "from . import inner", "rates/inner.py": "import rates\nK = @"},
    ),
    "bare folder": ("import rates.inner", "return rates.inner.K", {"rates/inner.py": "K = @"}),
    "added path": (
        "import sys, os\nsys.path.append(os.path.dirname(__file__) + '/lib')\nimport shared",
        "return shared.K",
        {"lib/shared.py": "K = @"},
    ),
    "in the function": (
        "",
        "import rates; return rates.K",
        {"rates.py": "import jax.numpy as jnp\nK = jnp.ones(()) * @"},
    ),
    "in a helper's function": (
        "from rates import k",
        "return k()",
        {
            "rates/__init__.py": "def k():\n from .inner import K\n return K",
            "rates/inner.py": "K=@",
        },
    ),
    "set by the model": (
        "import rates, lock\nrates.K = rates.NEXT",
        "from rates import K; return K",
        {"rates.py": "K, NEXT = 0, @", "lock.py": "import threading\nL = threading.Lock()"},
    ),
}


def load(folder, layout, value):
    top, body, files = LAYOUTS[layout]
    for name, text in {"model.py": MODEL.format(top=top, body=body), **files}.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text if name == "model.py" else text.replace("@", str(value)))
        os.utime(path, (1e9, 1e9))  # as if every edit fell within one second
    return sweep.load_model(folder / "model.py")


def slope(model):
    return jax.jit(lambda: model(0, [1.0]))().item()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_load_has_its_own_helpers_and_takes_them_along(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    path = list(sys.path)
    first, other = load(tmp_path / "a", layout, 1), load(tmp_path / "b", layout, 2)
    assert (slope(first), slope(other)) == (1, 2)
    edited = load(tmp_path / "a", layout, 3)
    assert [slope(model) for model in (edited, first, other)] == [3, 1, 2]
    assert sys.path == path and not {"rates", "rates.inner", "base", "shared"} & set(sys.modules)

    sent = cloudpickle.dumps([first, other, edited])
    shutil.rmtree(tmp_path)
    assert [slope(model) for model in pickle.loads(sent)] == [1, 2, 3]


@pytest.mark.parametrize("layout", ["module", "in the function"])
def test_a_module_of_the_session_with_the_same_name_is_left_alone(tmp_path, monkeypatch, layout):
    monkeypatch.setitem(sys.modules, "rates", mine := ModuleType("rates"))
    mine.K = 9
    model = load(tmp_path, layout, 1)
    assert slope(model) == slope(pickle.loads(cloudpickle.dumps(model))) == 1
    assert sys.modules["rates"] is mine


def test_files_named_like_loaded_libraries_do_not_replace_them(tmp_path):
    for name in ("sweep", "numpy", "json"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit")
    (tmp_path / "model.py").write_text(MODEL.format(top="import numpy, json", body="return 4.0"))
    assert slope(sweep.load_model(tmp_path / "model.py")) == 4


def test_a_broken_helper_is_named_and_can_be_mended(tmp_path):
    with pytest.raises(sweep.InputError, match=r"rates\.py, line 1, is not valid Python"):
        load(tmp_path, "module", "(")
    assert slope(load(tmp_path, "module", 1)) == 1
