"""Copy an example case to edit."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from stochmg.errors import InputError, suggest
from stochmg.solvers.launch import on_one_rank

DEFAULT_EXAMPLE = "campus"


@on_one_rank
def new(folder: str | os.PathLike[str], *, example: str = DEFAULT_EXAMPLE) -> Path:
    """Copy an example into a new or empty folder. Returns the path of its case file."""
    known, target = examples(), Path(folder)
    if example not in known:
        raise InputError(f"There is no example {example!r}. {suggest(example, known)}")
    try:
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise InputError(f"{target} exists and is left alone. Name a new or empty folder.")
        target.mkdir(parents=True, exist_ok=True)
        for file in known[example].iterdir():
            shutil.copyfile(file, target / file.name)
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror}. Name another.") from None
    return target / "case.toml"


def examples() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    # A wheel holds the examples inside the package, and a checkout beside it.
    root = package / "examples" if (package / "examples").is_dir() else package.parent / "scenarios"
    return {file.parent.name: file.parent for file in sorted(root.glob("*/case.toml"))}
