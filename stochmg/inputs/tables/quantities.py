"""Units and their conversion, and cells as numbers with any decimal and thousands mark."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stochmg.inputs.tables.cells import TextColumn

_BTU_KWH = 1055.05585262 / 3.6e6  # the International Table Btu
_POUND_KG = 0.45359237

_REFUSED = (
    "va kva mva vah kvah mvah kvar mvar varh kvarh mvarh amp ampere volt kv hp ton mbtu m2 "
    "m3 nm3 sm3 ft3 scf ccf mcf gal gallon litre liter"
)
"""Known only so that they are refused by name."""
# Sizes in kW, kWh, kg, km/h and so on.
_SIZES: dict[str, dict[str, float]] = {
    "power": {
        "w": 1e-3, "kw": 1, "mw": 1e3, "gw": 1e6, "wp": 1e-3, "kwp": 1, "mwp": 1e3,
        "btuh": _BTU_KWH, "mbh": 1e3 * _BTU_KWH,
    },
    "energy": {
        "wh": 1e-3, "kwh": 1, "mwh": 1e3, "gwh": 1e6, "twh": 1e9,
        "j": 1 / 3.6e6, "kj": 1 / 3600, "mj": 1 / 3.6, "gj": 1e3 / 3.6, "tj": 1e6 / 3.6,
        "kcal": 4.1868 / 3600, "gcal": 4186.8 / 3.6, "tonh": 12e3 * _BTU_KWH,
        "btu": _BTU_KWH, "kbtu": 1e3 * _BTU_KWH, "therm": 1e5 * _BTU_KWH, "thm": 1e5 * _BTU_KWH,
        "mmbtu": 1e6 * _BTU_KWH, "dth": 1e6 * _BTU_KWH, "dekatherm": 1e6 * _BTU_KWH,
    },
    "mass": {"g": 1e-3, "gram": 1e-3, "kg": 1, "t": 1e3, "tonne": 1e3, "metricton": 1e3}
    | {"lb": _POUND_KG, "pound": _POUND_KG, "shortton": 2000 * _POUND_KG},
    "ratio": {"fraction": 1, "pu": 1, "%": 0.01, "percent": 0.01, "pct": 0.01},
    "time": {"h": 1, "hr": 1, "hour": 1, "s": 1 / 3600, "d": 24, "day": 24},
    "length": {"m": 1e-3, "km": 1},
    "speed": {"mph": 1.609344, "kph": 1, "kmh": 1, "knot": 1.852, "kt": 1.852, "kn": 1.852},
    "temperature": {
        "degc": 1,
        "celsius": 1,
        "degf": 5 / 9,
        "fahrenheit": 5 / 9,
        "kelvin": 1,
        "degk": 1,
    },
    **{name: {name: 1} for name in _REFUSED.split()},
}  # fmt: skip
_ZEROS = {"degf": -160 / 9, "fahrenheit": -160 / 9, "kelvin": -273.15, "degk": -273.15}
_CODES = (
    "AED ARS AUD BDT BGN BRL CAD CHF CLP CNY CZK DKK EGP EUR GBP HKD HUF IDR ILS INR IRR ISK JPY "
    "KES KRW MXN MYR NGN NOK NZD PHP PKR PLN RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
)
_DOLLARS = "USD CAD AUD NZD SGD HKD TWD MXN CLP COP ARS $"
# A name for money: the currencies that it can mean (none for any), and its size in them.
_MONEY: dict[str, tuple[str, float]] = {
    **{code.lower(): (code, 1) for code in _CODES.split()},
    "$": (_DOLLARS, 1), "dollar": (_DOLLARS, 1), "us$": ("USD", 1), "€": ("EUR", 1),
    "euro": ("EUR", 1), "£": ("GBP", 1), "¥": ("JPY CNY", 1), "₹": ("INR", 1),
    "p": ("GBP", 0.01), "pence": ("GBP", 0.01), "rp": ("CHF", 0.01), "currency": ("", 1),
    "kr": ("DKK NOK SEK ISK", 1), "øre": ("DKK NOK", 0.01), "öre": ("SEK", 0.01),
    **dict.fromkeys(("c", "ct", "cent", "¢"), ("", 0.01)),
    **dict.fromkeys(("€ct", "€cent", "eurocent", "eurct"), ("EUR", 0.01)),
}  # fmt: skip
_PER_DOLLAR = {
    2: "AUD CAD NZD SGD BGN", 7: "AED BRL CNY DKK HKD ILS MYR PLN RON SAR", 12: "NOK SEK",
    40: "CZK MXN THB TRY TWD UAH ZAR", 150: "BDT EGP INR ISK JPY KES PHP RUB", 400: "HUF PKR",
    1500: "ARS CLP KRW NGN", 50_000: "COP IDR IRR VND",
}  # fmt: skip
"""Orders of magnitude, only to tell a price for each kWh from one for each MWh."""
_LETTERS = {
    "temperature": {"c": "°C", "f": "°F", "k": "kelvin"},
    "speed": {"ms": "m/s", "mps": "m/s", "mp/h": "mph"},
    "power": {"a": "amp", "v": "volt"},
}
"""Short forms that are units only where that kind is wanted."""
_REMEDIES = {
    "va kva mva vah kvah mvah": "Choose a column of real power or energy. Failing that, give the "
    'power factor as scale, with unit = "kW" for kVA or "kWh" for kVAh',
    "m3 nm3 sm3 ft3 scf ccf mcf gal gallon litre liter": 'Give unit = "kWh", and the heating value '
    "in kWh for each such unit as scale",
    "ton": 'For tons of cooling, give unit = "kW" and scale = 3.517',
    "mbtu": 'It may mean a thousand Btu or a million: give unit = "kBtu" or "MMBtu"',
    "money": 'Choose a column of prices, and give its whole unit, as in unit = "ct/kWh"',
}
_JOINTS = re.compile(
    r"(?<=[a-z]{2})(?=[kKMG][Ww][Hh]?(?![a-z])|Wh\b|Per[A-Z])|(?<=Per)(?=[kA-Z])"
    r"|(?<=[kKM]W[hH])(?=[A-Z\d])|(?<=[a-z]{3})(?=[km]wh\b)|(?<=\b[km]wh)(?=[a-qt-z][a-z]{3})"
    r"|(?<=[km]wh)(?=\d)|(?<=[a-z]{4})(?=[km]w\b)|(?<=[a-z]{3})(?=(?:EUR|USD|GBP|DKK|NOK|SEK)\b)"
    r"|(?<=[A-Z]{3})(?=[KM]WH?\b)|(?<=[a-z]{3}[^\Wkmgt])(?=wh\b)"
)
"""Where a unit meets a word with no space, as in LoadMW and kWhDelivered."""
OTHER_WATTS = re.compile(r"(?i)\w*(?:(?<!pv)watt|vatio|瓦|ワット|와트|Âò\b)\w*")
"""Watts in a spelling that is not known. The last is Cyrillic, read as Windows-1252."""
_POWER_WORDS = r"power|load|demand|leistung|last|output|pv|wind|solar|heat|consum|usage|\bp\b"


@dataclass(frozen=True)
class UnitOfMeasure:
    """A unit as written, with its kind and its size in the base unit of that kind."""

    text: str
    kind: str
    """Such as power. Empty in "per MWh", which leaves it open."""
    per: str = ""
    size: float = 1.0
    zero: float = 0.0
    currencies: str = ""


@dataclass(frozen=True)
class Conversion:
    """value * factor + zero."""

    factor: float = 1.0
    zero: float = 0.0
    per_interval: bool = False
    """Whether values are energy in each interval, to be divided by its hours."""
    open_ended: bool = False
    """Whether the unit left part open, as $ does for a price for each kWh."""


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> UnitOfMeasure | None:
    """The unit that the whole of `text` names."""
    plain = re.sub(r"\s+per\s+|_per_|^per[\s_]", "/", _plain(text))
    plain = re.sub(r"/\s*(?:interval|step|\d+ ?min)$", "", plain)
    top, slash, bottom = (re.sub(r"[\s_.*·-]", "", part) for part in plain.partition("/"))
    upper, lower = _simple(top, text), _simple(bottom, text)
    if not slash:
        return upper
    if upper is None and re.match(r"[A-Z]{3}\s*(?:/|per )", text.strip()):
        upper = UnitOfMeasure(text, "money", currencies=top.upper())
    upper = upper or (None if top else UnitOfMeasure(text, ""))
    if upper is None or lower is None:
        return None
    kind, per, size = upper.kind, lower.kind, upper.size / lower.size
    if per == "time" and kind in ("energy", "length"):
        kind, per = "power" if kind == "energy" else "speed", ""
    return UnitOfMeasure(text, kind, per, size, currencies=upper.currencies)


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower().replace("°", "deg").strip()
    text = re.sub(r"watts?(?![a-z])|watts?(?=h|stunde)", "w", text.replace("méga", "mega"))
    text = re.sub(r"(?:(?<=w)|(?<=ton))[ _.·*-]?(?:hrs?|hours?|heures?|stunden?)\b", "h", text)
    text = re.sub(r"^kilo(?=w)|(?<=[/ ])kilo(?=w)", "k", re.sub(r"\bmega(?=w)", "m", text))
    text = re.sub(r"\bdegrees? ?", "deg", text).replace("^", "").replace("mp/h", "mph")
    if "вт" in text:
        text = text.replace("вт", "w").translate(str.maketrans("кмч", "kmh"))
    return re.sub(r"[ _-]?(?:of )?co2(?:[ _-]?eq?(?![a-z]))?", "", text)


def _simple(word: str, text: str) -> UnitOfMeasure | None:
    for name in (word, word.removesuffix("s"), re.sub(r"(?<=[wh])(?:th|el|e|ac|dc)$", "", word)):
        for kind, sizes in _SIZES.items():
            if name in sizes:
                return UnitOfMeasure(text, kind, size=sizes[name], zero=_ZEROS.get(name, 0.0))
        if name in _MONEY:
            return UnitOfMeasure(text, "money", size=_MONEY[name][1], currencies=_MONEY[name][0])
    return None


def dearest_per_kwh(currency: str) -> float:
    """The highest usual price of a kWh that is plausible: about a US dollar."""
    return next(
        (size for size, codes in _PER_DOLLAR.items() if currency.upper() in codes.split()), 1
    )


@lru_cache(maxsize=1024)
def unit_in_name(name: str, wanted: str = "") -> str | None:
    """The text in a column's name that states its unit. Doubt raises ValueError."""
    letters = _LETTERS.get(target.kind, {}) if (target := parse_unit(wanted)) else {}
    short = re.search(
        r"(?:[\[(]([\w/]+)[\])]|[_ ](\w))$" if "a" not in letters else r"\(([AV])\)$", name
    )
    if short and (text := (short[1] or short[2]).lower()) in letters:
        return letters[text]
    for inside in reversed(re.findall(r"[\[(]([^\[\]()]+)[\])]", name)):
        text = inside.strip().removeprefix("in ")
        if parse_unit(text) and (len(text) > 1 or text in "WJ%$€£"):
            return str(text)
    spaced = _JOINTS.sub(" ", name)
    spaced = re.sub(r"(?i)co[2₂](?:[ _-]?eq?(?![a-z]))?", " ", spaced)
    words = re.findall(r"[$€£¥₹¢%/]|°?[^\W_]+", spaced)
    words = ["/" if word.lower() in ("per", "pro", "je") else word for word in words]
    for end in range(len(words), 0, -1):
        for start in range(max(end - 4, 0), end):
            text = " ".join(words[start:end]).replace(" / ", "/")
            if "/" not in text and end - start == 2 and parse_unit(text) is None:
                joined = parse_unit(text := "/".join(words[start:end]))  # as in price_eur_mwh
                if not joined or joined.kind not in ("money", "mass", "speed"):
                    continue
                if joined.kind == "money" and not parse_unit(words[start]):  # MAX kW, NET kWh
                    continue
                if (words[start].lower(), joined.per) == ("p", "power"):  # P_kW has no pence
                    continue
            unit = parse_unit(text)
            if unit is None or unit.kind in ("time", "length") or unit.per in ("money", "mass"):
                continue
            if re.search(rf"\d {re.escape(text)}", spaced) and unit.kind in ("power", "energy"):
                if end < len(words):
                    continue  # a rating, as in "100 MW plant"
                if (unit.kind, unit.size) != ("power", 1):
                    raise ValueError(f"the {text} in its name may be its unit, or a rating")
            if (
                words[end : end + 1] == ["/"]
                and not re.match(r"(?i)interval|step|\d+ ?min", " ".join(words[end + 1 :]))
                and unit.kind in ("power", "energy", "money")
            ):
                raise ValueError(f"{text}/{''.join(words[end + 1 : end + 2])} is not a known unit")
            if text.lower() == "w" and len(words) > 1:
                if not re.search(_POWER_WORDS, " ".join(words).lower()) or end < len(words):
                    raise ValueError(f"the {text} in its name may or may not mean watts")
            elif (len(text) == 1 and text.lower() in "gtjpc") or (unit.kind, unit.per) in (
                ("mass", ""),
                ("", "time"),
                ("", "length"),
            ):
                continue
            if unit.kind == "" and target and not target.per:
                return text.lstrip("/ ")  # a quantity over its unit, as in Energy/Wh
            if unit.kind == "" and (odd := re.search(r"[\[(]([^\s\[\]()/]+ ?/[^\])]+)", name)):
                return odd[1]  # an unknown kind of money or mass
            return text
    unknown = re.search(r"\[([^\[\]]*[^\W\d][^\[\]]*)\]", name)
    unknown = unknown or re.search(
        r"\(([^()\s]{1,8}/[^()\s]{0,4}(?i:wh?|j|btu|h)\w?|\w*(?:Wh|W|Btu|BTU)\w?)\)", name
    )
    watts = OTHER_WATTS.search(name)
    return unknown[1] if unknown else watts[0] if watts else None


def conversion(given: str, wanted: str, currency: str | None, *, scaled: bool) -> Conversion:
    """How values in `given` become values in `wanted`. Raises ValueError if they cannot."""
    if _plain(given) == _plain(wanted):
        return Conversion()
    source, target = parse_unit(given), parse_unit(wanted)
    if target is None:
        raise ValueError(f"it is in {given}, and this key needs {wanted or 'no unit'}")
    if source is None:
        raise ValueError(f"{given} is not a known unit")
    check_currency(source, currency)
    kind, per = source.kind or target.kind, source.per
    if target.kind == target.per:  # output for each kW built
        if kind == "ratio" and not per:
            return Conversion(source.size)
        per = per or (target.per if scaled else "")  # scale then divides by the plant's size
    if kind == target.kind == "money" and target.per and not per and source.size == 1:
        return Conversion(open_ended=True)  # cells such as $0.12
    if kind == "energy" and not per and target.per == "energy":  # as in price_mwh
        return Conversion(1 / source.size / target.size)
    per_interval = (kind, target.kind) == ("energy", "power")
    if per != target.per or (kind != target.kind and not per_interval):
        remedy = next(
            (r for kinds, r in _REMEDIES.items() if kind in kinds.split()), "Choose another column"
        )
        if target.kind == target.per == "power" and kind in ("power", "energy") and not per:
            remedy = "Give scale as 1 / the plant's size in kW"
        if (target.kind, kind) == ("money", "power"):  # CAISO heads its prices MW
            remedy = 'If it holds prices, give their unit, as in unit = "USD/MWh"'
        raise ValueError(f"it is in {given}, which cannot be turned into {wanted}. {remedy}")
    zero = (source.zero - target.zero) / target.size
    return Conversion(source.size / target.size, zero, per_interval)


def check_currency(unit: UnitOfMeasure, currency: str | None) -> None:
    if not unit.currencies or currency is None:
        return
    own = _MONEY.get(currency.lower(), (currency.upper(), 1))[0]
    if not set(own.split()) & set(unit.currencies.split()):
        raise ValueError(
            f"it is in {unit.text}, and site.currency is {currency}. Currencies are never "
            f"converted. To apply your own rate, give it as scale, and write {currency} in unit"
        )


MISSING = frozenset(
    ("", "-", "--", "---", "\u2013", "\u2014", "?", ".", "na", "n/a", "#n/a", "n.a.", "n/e")
) | {"nan", "nat", "null", "none", "missing", "#nv", "<na>"}

_GROUPS = " '\u2019\u00a0\u202f\u2009"
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUPS}]\d{{3}})+|[1-9]\d?(?:{lakh}\d\d)+"
        rf"{lakh}\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other, lakh in ((".", ",", ","), (",", ".", r"\."))
}
_UNGROUP = {
    ".": str.maketrans("", "", "," + _GROUPS),
    ",": str.maketrans(",", ".", "." + _GROUPS),
}
_DRESSED = re.compile(
    r"([-+]?)\s*([$€£¥₹]|[A-Z]{3}\s)?\s*([-+]?[\d.,](?:.*\d)?)(-?)\s*"
    r"([$€£¥₹¢%]\S*|[A-Z]{3}(?:/\w+)?|[^\d\s.,-][^\d]{0,24})?"
)


@dataclass(frozen=True)
class Numbers:
    values: NDArray[np.float64]
    """NaN where a cell is missing or faulty."""
    faulty: NDArray[np.bool_]
    """Cells that hold something other than a number or a mark for a missing one."""
    decimal: str
    unit: str
    """What the cells themselves carry, such as $ or %."""


def parse_numbers(column: TextColumn, decimal: str | None = None) -> NDArray[np.float64]:
    """A column's numbers, with NaN for missing ones. Any other cell raises ValueError."""
    numbers = scan_numbers(column, decimal)
    if numbers.faulty.any():
        raise not_a_number(column, int(numbers.faulty.argmax()), numbers.decimal)
    return numbers.values


def not_a_number(column: TextColumn, at: int, decimal: str) -> ValueError:
    if is_number(column.cells[at]) and not _FORMS[decimal].fullmatch(_bare(column.cells[at])[0]):
        return column.fault(at, f'is not a number with decimal = "{decimal}". Correct one of them')
    return column.fault(at, "is not a number. Correct it, or empty the cell")


def is_number(cell: str) -> bool:
    bare = _bare(cell)[0]
    return any(form.fullmatch(bare) for form in _FORMS.values())


def scan_numbers(column: TextColumn, decimal: str | None = None) -> Numbers:
    """Like `parse_numbers`, but faulty cells are marked, since they may lie outside the case."""
    cells = column.cells
    codes, distinct = pd.factorize(cells)
    split = [_bare(cell) for cell in distinct]
    texts = [text for text, _ in split]

    def fault(k: int, what: str) -> ValueError:
        return column.fault(int((codes == k).argmax()), what)

    mark = decimal or _decide(texts, column, fault)
    form, table = _FORMS[mark], _UNGROUP[mark]
    values = np.array([float(t.translate(table)) if form.fullmatch(t) else np.nan for t in texts])
    faulty = ~np.isfinite(values)
    values[faulty] = np.nan
    units = {split[k][1]: int(k) for k in np.flatnonzero(~faulty) if split[k][1]}
    if len(units) > 1:
        raise fault(
            list(units.values())[1], f"is not in {next(iter(units))} like the rest. Use one unit"
        )
    faulty[faulty] = [cell.lower() not in MISSING for cell in distinct[faulty]]
    return Numbers(values[codes], faulty[codes], mark, next(iter(units), ""))


def mark_shown(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of the cells that can be read in only one way."""
    votes = 0
    for cell in cells:
        votes += _vote(cell)
        if abs(votes) > 50:
            break
    return "." if votes > 0 else "," if votes < 0 else None


@lru_cache(maxsize=4096)
def _vote(cell: str) -> int:
    return bool(_FORMS["."].fullmatch(cell)) - bool(_FORMS[","].fullmatch(cell))


def _decide(texts: list[str], column: TextColumn, fault: Callable[[int, str], ValueError]) -> str:
    marked = [k for k, t in enumerate(texts) if ("." in t or "," in t) and is_number(t)]
    if not marked:
        return "."
    if shown := mark_shown(texts[k] for k in marked):
        return shown
    first = texts[marked[0]]
    used = "." if "." in first else ","
    if not all(form.fullmatch(first) for form in _FORMS.values()):  # both marks, equally often
        return "." if _FORMS["."].fullmatch(first) else ","
    if hinted := column.decimal_hint(used):
        return hinted
    raise fault(
        marked[0],
        f"could be {first.replace(',', '.')} or {first.replace(used, '')}. "
        'Name the decimal mark: decimal = "." or decimal = ","',
    )


def _bare(cell: str) -> tuple[str, str]:
    """A cell's signed digits, and the unit or currency written around them."""
    if cell[:1].isdigit() and cell[-1].isdigit():
        return cell, ""
    text = cell.replace("\u2212", "-").replace("\u2013", "-").removeprefix("'")
    if text.startswith('="') and text.endswith('"'):  # keeps Excel from reformatting
        text = text[2:-1]
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1]
    found = _DRESSED.fullmatch(text)
    if not found:
        return text, ""
    sign, before, digits, minus, after = found.groups("")
    if after and not re.match(r"[$€£¥₹¢%]|[A-Z]{3}\b", after) and not _is_unit(after):
        return text, ""
    return sign + minus + digits, before.strip() + after


@lru_cache(maxsize=1000)
def _is_unit(text: str) -> bool:
    unit = parse_unit(text)
    return (
        unit is not None
        and unit.kind not in ("time", "length")
        and (len(text) > 1 or text in "Wwp")
    )


def cast_all(cells: Any, kind: Any) -> Any:
    """An Arrow array as another type; None if any cell does not fit it."""
    try:
        cells[:20].cast(kind)  # Arrow goes on to the end after a failure
        return cells.cast(kind)
    except pa.ArrowInvalid:
        return None


def plain_numbers(
    cells: Any, decimal: str | None, hint: Callable[[str], str | None]
) -> Numbers | None:
    """What `scan_numbers` would give for an Arrow array; None unless every cell is plain."""
    mark = decimal or mark_shown(cells[:200].to_pylist())
    if mark is None and hint(".") == ".":
        mark = "."
    if mark != "." and pc.any(pc.match_substring(cells, ".")).as_py():
        return None
    cast = cast_all(pc.replace_substring(cells, ",", ".") if mark == "," else cells, pa.float64())
    if cast is None or not np.isfinite(values := cast.to_numpy()).all():
        return None
    return Numbers(values, np.zeros(len(values), dtype=bool), mark or ".", "")
