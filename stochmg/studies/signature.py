"""A few numbers that tell one set of scenarios and sizes from another.

They are stored with designs, so they come from what the user gave and not from the model's
matrices, which later releases may lay out otherwise. A hash would not survive rounding.
"""

from __future__ import annotations

import dataclasses
import zlib
from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel

from stochmg.case.case import CaseData
from stochmg.model.investment import Design

_NO_INPUTS = ("limits", "replay")


def signature(case: CaseData, design: Design) -> tuple[float, ...]:
    inputs = 0.0
    for k, probability in enumerate(case.probabilities):
        tables = {
            key: table for key, table in case.inputs(k).tables.items() if key not in _NO_INPUTS
        }
        inputs += probability * _mark(tables, str(k))
    return float(len(case.probabilities)), inputs, _mark(dict(design), "")


def _mark(value: object, path: str) -> float:
    """A sum over the numbers within `value`, in which each counts by its place, not by its size."""
    if isinstance(value, BaseModel):  # defaults are left out, since releases add them
        value = {name: getattr(value, name) for name in sorted(value.model_fields_set)}
    elif dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        return sum(_mark(item, f"{path}.{key}") for key, item in value.items())
    if isinstance(value, str):
        value = zlib.crc32(value.encode())
    numbers = np.ravel(np.asarray(value))
    if numbers.dtype.kind not in "fiub":
        return 0.0
    numbers = numbers[np.isfinite(numbers)].astype(np.float64)
    total = numbers @ (2 + np.sin(np.arange(len(numbers))))
    return float(np.arcsinh(total)) * (1 + zlib.crc32(path.encode()) / 2**32)
