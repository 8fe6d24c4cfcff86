"""What is drawn after a run is saved may fail without taking the run with it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def sparing(folder: Path, what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warnings.warn(
            f"The run is saved in {folder}, but {what} could not be made: {error!r}. "
            "`stochmg report` on that folder tries again.",
            stacklevel=1,
        )
