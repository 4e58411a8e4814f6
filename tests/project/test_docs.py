"""The manual's examples run and print what it says, and its links lead somewhere.

An example says what it prints in a comment, as in `# shows hopf 3.00, fold: and why`. The words and
numbers before the colon must be printed in that order, each number to the digits that are given.
"""

import io
import os
import re
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path

import pytest
from conftest import ROOT

from sweep._spec.job_file import plan_for
from sweep._spec.plan import Changes

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
CLAIM = re.compile(r"# shows ([^:\n]*)")
TOKEN = re.compile(r"[A-Za-z_]\w*|-?\d+\.?\d*(?:e[-+]?\d+)?")
TROUBLE = {"undecided", "failed", "pending", "Empty", "Traceback"}


def agrees(claimed, printed):
    if not (claimed[-1].isdigit() and re.match(r"-?\d", claimed) and re.match(r"-?\d", printed)):
        return claimed == printed
    digits = len(claimed.partition(".")[2])
    return abs(float(printed) - float(claimed)) <= (0.51 * 10**-digits if digits else 1e-6)


def check_printed(code, output):
    claimed, printed = TOKEN.findall(" ".join(CLAIM.findall(code))), TOKEN.findall(output)
    assert printed or "print(" not in code
    assert TROUBLE.intersection(printed) <= {*claimed}, output
    rest = iter(printed)
    for token in claimed:
        assert any(agrees(token, other) for other in rest), f"No {token} in its place in:\n{output}"


@pytest.mark.parametrize("output", ["", "hopf 3.01", "3 hopf", "fold 3", "hopf 3 undecided"])
def test_a_false_claim_is_caught(output):
    code = "print(table)  # shows hopf 3.00: where cycles begin"
    check_printed(code, "kind value\n0 hopf 2.9999e+00")
    with pytest.raises(AssertionError):
        check_printed(code, output)


def pages(condition):
    chosen = [page for page in PAGES if condition(page.read_text())]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pytest.mark.slow
@pages(BLOCK.search)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            output = io.StringIO()
            namespace["print"] = partial(print, file=output)  # without the summaries of runs
            exec(code, namespace)
            check_printed(code, output.getvalue())
        elif language == "sh":
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            if CLAIM.search(code):
                check_printed(code, done.stdout)
        elif "model" in (job := tomllib.loads(code)):
            assert plan_for(job, Changes()).size > 0


@pages(lambda text: "](" in text)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
