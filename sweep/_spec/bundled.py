"""The models and jobs that ship with the package."""

from functools import cache
from pathlib import Path


@cache
def _files(folder: str, suffix: str) -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel holds them inside the package, and a checkout beside it.
    root = package / "_data" if (package / "_data").is_dir() else package.parent
    return {path.stem: path for path in sorted((root / folder).glob(f"*{suffix}"))}


def models() -> dict[str, Path]:
    return _files("models", ".py")


def jobs() -> dict[str, Path]:
    return _files("jobs", ".toml")
