import gc
import os
import subprocess
import sys
from pathlib import Path

import forked
import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]
os.environ.setdefault("SWEEP_CACHE_DIR", str(ROOT / ".kernel_cache"))
os.environ["MPLBACKEND"] = "agg"
os.environ.pop("SWEEP_DEBUG", None)

gc.set_threshold(100_000)  # tracing makes objects faster than the default suits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path):
    """Run the command in a process of its own, in an empty folder. With `env`, it starts cold."""

    def run(*args, code=0, env=None):
        args, whole = list(map(str, args)), os.environ | {"COLUMNS": "200"} | (env or {})
        if env is None and os.name == "posix":
            done = forked.run(args, tmp_path, whole, timeout=600)
        else:
            command = [sys.executable, "-P", "-m", "sweep", *args]
            done = subprocess.run(
                command, cwd=tmp_path, env=whole, capture_output=True, text=True, timeout=600
            )
        assert "Traceback" not in done.stderr
        assert done.returncode == code, done.stderr
        return done

    return run


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
