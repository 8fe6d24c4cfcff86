"""What the three files share: sections of lines, whose fields are parted by blanks."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from stochmg.errors import InputError, suggest
from stochmg.inputs.context import read_bytes
from stochmg.inputs.text import decode

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.I | re.A)
_INFINITE = 1e20
"""HiGHS takes a bound this large for none..."""
_LARGEST = 1e15
"""...and refuses a coefficient this large."""


@dataclass(frozen=True)
class Line:
    path: Path
    number: int
    fields: tuple[str, ...]

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {text}")

    def expect(self, counts: Collection[int], form: str) -> None:
        if len(self.fields) not in counts:
            raise self.error(
                f"expected {form}, parted by blanks, and found '{' '.join(self.fields)[:80]}'. "
                "Names may hold no blanks."
            )

    def value(self, at: int, *, limit: bool = False) -> float:
        """The number in a field. Only a `limit` may be infinite."""
        text = self.fields[at]
        if not _NUMBER.fullmatch(text):
            raise self.error(f"'{text[:40]}' is not a number. Write it as 1234.5 or 1.2345e3.")
        value = float(text.lower().replace("d", "e"))
        if limit and abs(value) >= _INFINITE:
            return math.copysign(math.inf, value)
        if abs(value) >= _LARGEST and not limit:
            raise self.error(f"{text[:40]} is too large to solve with. Rescale it to below 1e15.")
        return value

    def find(self, at: int, known: Mapping[str, int], what: str) -> int:
        name = self.fields[at]
        if name not in known:
            near = suggest(name, known)
            hint = near if len(near) < 200 else "Use a name that it has."
            raise self.error(f"the core file has no {what} '{name[:40]}'. {hint}")
        return known[name]


@dataclass(frozen=True)
class Section:
    head: Line
    lines: list[Line] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.head.fields[0].upper()

    @property
    def options(self) -> list[str]:
        return [word.upper() for word in self.head.fields[1:]]


def read_sections(path: Path, known: Collection[str]) -> tuple[list[Section], str]:
    """The sections before ENDATA, and the file's SHA-256."""
    try:
        data = read_bytes(path)
    except ValueError as error:
        raise InputError(f"{error}.") from None
    try:
        text = decode(data)[0]
    except ValueError as error:
        raise InputError(f"{path}: {error}, and not compressed.") from None
    sections: list[Section] = []
    ended = False
    for number, raw in enumerate(text.replace("\x1a", "").split("\n"), start=1):
        line = Line(path, number, tuple(raw.split()))
        if not line.fields or line.fields[0].startswith("*"):
            continue
        word, alone = line.fields[0].upper(), len(line.fields) == 1
        if ended:
            raise line.error("this follows ENDATA. Remove it, or move ENDATA to the end.")
        # In free format, data may start in the first column too, and a vector may be called RHS.
        starts = alone or not (raw[0].isspace() or (word in ("RHS", "RANGES") and line.fields[2:]))
        if word == "ENDATA":
            ended = True
        elif word in known and (starts or not sections):
            sections.append(Section(line))
        elif not sections or (_like_a_head(line, raw) and sections[-1].name != "OBJSENSE"):
            raise line.error(
                f"'{line.fields[0][:40]}' is not a section that can be read. Only linear "
                f"two-stage problems can, and this file may have {', '.join(known)}. Start a "
                "comment with *."
            )
        else:
            sections[-1].lines.append(line)
    if not ended:
        raise InputError(f"{path} has no ENDATA, so it may be cut short. End it with that line.")
    return sections, hashlib.sha256(data).hexdigest()


def _like_a_head(line: Line, raw: str) -> bool:
    short = len(line.fields) == 1 or (len(line.fields) == 2 and len(line.fields[0]) > 3)
    return short and not raw[0].isspace() and line.fields[0].isupper()
