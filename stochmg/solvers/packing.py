"""JSON values, arrays and named dataclasses as bytes, from which no code is ever run."""

from __future__ import annotations

import dataclasses
import io
import json
import math
import zipfile
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

_TREE, _ARRAYS = "state.json", "arrays.bin"


def pack(value: object) -> bytes:
    """A zip file, whose checksums show any damage. A dataclass that recurs is written once."""
    arrays = io.BytesIO()
    objects: list[Any] = []
    seen: dict[int, int] = {}

    def tree(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            if item.dtype.kind not in "fiub":
                raise TypeError(f"an array of {item.dtype} cannot be saved")
            offset = arrays.tell()
            arrays.write(item.tobytes())
            return {"array": [item.dtype.str, item.shape, offset]}
        if dataclasses.is_dataclass(item):
            if id(item) not in seen:
                fields = {f.name: tree(getattr(item, f.name)) for f in dataclasses.fields(item)}
                seen[id(item)] = len(objects)
                objects.append([type(item).__name__, fields])
            return {"object": seen[id(item)]}
        if isinstance(item, Mapping):
            return {"map": [[tree(key), tree(each)] for key, each in item.items()]}
        if isinstance(item, tuple):
            return {"tuple": [tree(each) for each in item]}
        if isinstance(item, list):
            return [tree(each) for each in item]
        return item.item() if isinstance(item, np.generic) else item

    top, packed = tree(value), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(_TREE, json.dumps([objects, top], separators=(",", ":")))
        archive.writestr(_ARRAYS, arrays.getvalue())
    return packed.getvalue()


def unpack(data: bytes, kinds: Iterable[type] = ()) -> Any:
    """Only the dataclasses in `kinds` are made. Raises ValueError for anything unexpected."""
    known = {kind.__name__: kind for kind in kinds}
    objects: list[Any] = []

    def value(node: Any) -> Any:
        if isinstance(node, list):
            return [value(each) for each in node]
        if not isinstance(node, dict):
            return node
        [(tag, inner)] = node.items()
        if tag == "array":
            dtype, shape, offset = inner
            return np.frombuffer(arrays, dtype, math.prod(shape), offset).reshape(shape).copy()
        if tag == "map":
            return {value(key): value(each) for key, each in inner}
        return tuple(map(value, inner)) if tag == "tuple" else objects[inner]

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            (described, top), arrays = json.loads(archive.read(_TREE)), archive.read(_ARRAYS)
        for name, fields in described:
            objects.append(known[name](**{key: value(each) for key, each in fields.items()}))
        return value(top)
    except Exception as error:  # zipfile alone has half a dozen kinds
        raise ValueError(repr(error)) from None
