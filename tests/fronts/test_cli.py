"""The command line, in real processes."""

import pytest
from helpers import SMALL_FLAGS, load

import sweep


def test_run_leaves_a_cube_a_picture_and_a_summary(cli, tmp_path):
    (tmp_path / "models.py").write_text("raise SystemExit('the user has a models.py')")
    done = cli("run", "fear_food", *SMALL_FLAGS, "--set", "delta=0.34")
    cube = sweep.open(tmp_path / "fear_food.zarr")
    assert f"{float(cube.sweep.mask('sink').mean()):.2%}" in done.stdout
    assert "fear_food.zarr" in done.stdout and "fear_food.png" in done.stdout
    assert "120/120 points" in done.stderr and "left" in done.stderr
    assert (tmp_path / "fear_food.png").read_bytes().startswith(b"\x89PNG")
    cli("plot", "fear_food.zarr", "--at", "k=5", "-o", "slice.pdf")
    assert (tmp_path / "slice.pdf").read_bytes().startswith(b"%PDF")


def test_results_are_replaced_only_with_overwrite(cli, tmp_path):
    (picture := tmp_path / "out.png").write_text("somebody's figure")
    command = ("run", "fear_food", *SMALL_FLAGS, "-o", "out.zarr")
    assert "out-2.png" in cli(*command).stdout
    assert "overwrite" in cli(*command, "--set", "delta=0.3", code=2).stderr
    assert '"delta": 0.35' in sweep.open(tmp_path / "out.zarr").job
    assert picture.read_text() == "somebody's figure"
    cli(*command, "--set", "delta=0.3", "--overwrite")
    assert '"delta": 0.3,' in sweep.open(tmp_path / "out.zarr").job


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["run", "fear_fod"], "Did you mean 'fear_food'"),
        (["run", "fear_food", "--axis", "k=0:12"], "START:STOP:NUM"),
        (["run", "fear_food", "--axis", "k=0:12:0"], "is empty"),
        (["run", "fear_food", "--set", "delta=1[red]"], "'1[red]' in --set delta is not a number"),
        (["plot", "nothing.zarr"], "no cube at nothing.zarr"),
    ],
)
def test_bad_input_gives_one_line_and_code_2(cli, tmp_path, args, message):
    (line,) = cli(*args, code=2).stderr.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_models_lists_and_describes(cli):
    listing = cli("models").stdout
    assert all(name in listing for name in load("models.json"))
    details = cli("models", "refuge_fear").stdout
    assert all(
        text in details for text in ("Chen", "[0, 1)", "sheltered share of prey", "births =")
    )


def test_help_does_not_import_jax(cli):
    imports = cli("--help", env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert " typer" in imports
    assert " jax" not in imports
