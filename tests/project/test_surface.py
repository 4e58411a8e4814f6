"""What a release has promised. Lines may be added to surface.txt, and never taken away."""

from helpers import DATA
from surface import listing


def test_the_public_surface_is_the_pinned_one(tmp_path):
    assert sorted(listing(tmp_path)) == sorted((DATA / "surface.txt").read_text().splitlines())
