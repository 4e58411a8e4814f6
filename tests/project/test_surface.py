"""What the releases have promised. Lines may be added to surface.txt, and never taken away.

A function that gains an argument gets a second line, and must still take the calls of its first.
"""

from inspect import Parameter, signature

from helpers import DATA
from surface import listing

PINNED = (DATA / "surface.txt").read_text().splitlines()


def parameters(line):
    namespace = {}
    exec(f"def function{line[line.index('(') :]}: pass", namespace)
    return signature(namespace["function"]).parameters


def takes_every_call_of(new, old):
    if "(" not in old or not new.startswith(old[: old.index("(") + 1]):
        return False
    now, was = parameters(new), parameters(old)
    by_position = [name for name, p in was.items() if p.kind < Parameter.KEYWORD_ONLY]
    kept = all(
        name in now and now[name].kind <= p.kind and p.default in (p.empty, now[name].default)
        for name, p in was.items()
    )
    added = [p for name, p in now.items() if name not in was]
    optional = all(p.default is not p.empty or p.kind == Parameter.VAR_KEYWORD for p in added)
    return kept and optional and list(now)[: len(by_position)] == by_position


def test_the_public_surface_is_the_pinned_one(tmp_path):
    current = listing(tmp_path)
    assert set(current) - set(PINNED) == set()
    gone = [line for line in PINNED if line not in current]
    assert [old for old in gone if not any(takes_every_call_of(new, old) for new in current)] == []
