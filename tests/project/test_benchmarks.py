"""The benchmark runs, and its peers solve the problem that it says they do. Nothing is timed."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec

import pytest
from conftest import ROOT

pytestmark = pytest.mark.slow


def test_every_method_labels_a_plane(tmp_path):
    if not (find_spec("heyoka") and find_spec("numba")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the bench group")
    flags = ["--planes", "harvest_fear", "discrete_fear", "--no-scaling"]
    flags += ["--shrink", "50", "--repeats", "1"]
    subprocess.run(
        [sys.executable, ROOT / "benchmarks/run.py", *flags, "--output", tmp_path], check=True
    )
    results, of_map = json.loads((tmp_path / "results.json").read_text())["planes"].values()
    assert of_map["sweep"]["wrong"] == of_map["numba"]["wrong"] == 0
    assert results["sweep"]["wrong"] == 0
    assert all(results[peer]["wrong"] < 0.01 for peer in ("diffeqsolve", "heyoka", "numba"))
    assert (tmp_path / "error-against-time.png").exists()


def test_refinement_is_set_beside_the_full_map(tmp_path):
    flags = ["--planes", "fear_food", "--no-scaling", "--shrink", "7", "--repeats", "1"]
    script = ROOT / "benchmarks/refinement.py"
    subprocess.run([sys.executable, script, *flags, "--output", tmp_path], check=True)
    (row,) = json.loads((tmp_path / "refinement.json").read_text())["rows"]
    assert row["wrong"] == 0 and row["off"] <= 2 and row["computed"] < 0.8 * row["size"] ** 2


def test_every_method_finds_the_risks_under_noise(tmp_path):
    if not find_spec("numba"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the bench group")
    flags = ["--shrink", "40", "--repeats", "1", "--output", tmp_path]
    subprocess.run([sys.executable, ROOT / "benchmarks/noise.py", *flags], check=True)
    rows = json.loads((tmp_path / "noise.json").read_text())
    assert len(rows) == 5 and all(row["error"] < 0.05 for row in rows)


def test_every_method_finds_the_orders_of_the_pest_plane(tmp_path):
    if not (find_spec("heyoka") and find_spec("numba")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the bench group")
    flags = ["--shrink", "10", "--repeats", "1", "--output", tmp_path]
    subprocess.run([sys.executable, ROOT / "benchmarks/resets.py", *flags], check=True)
    rows = json.loads((tmp_path / "resets.json").read_text())
    longest = [row for row in rows if row["method"].endswith(("sweep", "8000"))]
    assert len(longest) == 3 and all(row["wrong"] < 0.06 for row in longest)
