import gc
import os
import subprocess
import sys
from pathlib import Path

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
    """Run the command in a real process, in an empty folder."""

    def run(*args, code=0, env=None):
        done = subprocess.run(
            [sys.executable, "-P", "-m", "sweep", *map(str, args)],
            cwd=tmp_path,
            env=os.environ | {"COLUMNS": "200"} | (env or {}),
            capture_output=True,
            text=True,
            timeout=600,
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
