"""Tables of settings. Each field carries its unit, default, range and description, once."""

from __future__ import annotations

from typing import Any, TypedDict, cast, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from stochmg.inputs.context import Context
from stochmg.inputs.series import resolve

_LARGEST, _SMALLEST = 1e30, 1e-100
"""A product or a ratio of a few such numbers is still finite."""
_TOO_LARGE = f"a number beyond {_LARGEST:g} is too large to compute with. Check its unit"


class Traits(TypedDict, total=False):
    """What a field says of itself beyond pydantic's own attributes."""

    unit: str
    kind: str
    investment: bool
    at_least: float | None
    at_most: float | None


def traits(field: FieldInfo) -> Traits:
    return cast(Traits, field.json_schema_extra or {})


def setting(
    description: str,
    *,
    unit: str = "",
    default: Any = ...,
    ge: float | None = None,
    gt: float | None = None,
    le: float | None = None,
    lt: float | None = None,
    investment: bool = False,
) -> Any:
    """A plain value. An `investment` setting belongs to stage one, so no scenario may change it.

    Parameters
    ----------
    description : str
        What it is, for the reference and the editors' schema.
    unit : str
        Such as `kW` or `fraction`.
    default : optional
        Without one the key is required.
    ge, gt, le, lt : float, optional
        The value must be at least, above, at most or below these.
    investment : bool
        It is settled before the year is known.
    """
    extra: dict[str, Any] = {"unit": unit, "investment": investment}
    return Field(
        default, description=description, ge=ge, gt=gt, le=le, lt=lt, json_schema_extra=extra
    )


def series(
    description: str,
    *,
    unit: str,
    default: float | None = ...,  # type: ignore[assignment]
    ge: float | None = None,
    le: float | None = None,
) -> Any:
    """A value for each step. However the user wrote it, the field holds a read-only array.

    Parameters
    ----------
    description : str
        What it is, for the reference and the editors' schema.
    unit : str
        Such as `kW`. A file's column is converted to it.
    default : float or None, optional
        Without one the key is required.
    ge, le : float, optional
        Every value must be at least, and at most, these.
    """
    extra: dict[str, Any] = {"unit": unit, "kind": "series", "at_least": ge, "at_most": le}
    return Field(default, description=description, validate_default=True, json_schema_extra=extra)


class Table(BaseModel):
    """A frozen table of the case file, in which an unknown key is an error."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _read(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields[str(info.field_name)]
        if value is None:
            return None
        if traits(field).get("kind") == "series":
            return _read_series(value, str(info.field_name), traits(field), context_of(info))
        # pydantic would take true for 1 and "1_0" for 10.
        types = set(get_args(field.annotation) or [field.annotation]) - {type(None)}
        if types <= {int, float} and isinstance(value, bool | str):
            raise ValueError("this is not a number. Write a number, without quotes or a unit")
        if float in types and isinstance(value, int | float) and _LARGEST < abs(value) < np.inf:
            raise ValueError(_TOO_LARGE)
        positive = any(getattr(rule, "gt", None) == 0 for rule in field.metadata)
        if positive and isinstance(value, float) and 0 < value < _SMALLEST:
            raise ValueError("it is too near zero to divide by. Give a larger number")
        if types == {bool} and not isinstance(value, bool | np.bool_):
            raise ValueError("write true or false, without quotes")
        return value


def context_of(info: ValidationInfo) -> Context:
    """The files and time line of the case that is being read, for a validator."""
    if not isinstance(info.context, Context):
        raise TypeError("a table with series or files is read as part of a case: use stochmg.load")
    return info.context


def _read_series(value: object, key: str, of: Traits, context: Context) -> Any:
    values = resolve(value, of["unit"], context, least=of["at_least"], key=key)
    distinct = values[:1] if values.strides == (0,) else values  # one number for all steps
    lowest = np.fmin.reduce(distinct, initial=np.inf)
    highest = np.fmax.reduce(distinct, initial=-np.inf)
    if max(-lowest, highest) > _LARGEST:
        raise ValueError(_TOO_LARGE)
    least, most = of["at_least"], of["at_most"]
    floor, ceiling = -np.inf if least is None else least, np.inf if most is None else most
    if lowest < floor or highest > ceiling:
        outside = np.flatnonzero((values < floor) | (values > ceiling))
        varies = context.timeline is not None and lowest != highest
        where = f" at {context.timeline.label(outside[0])}" if context.timeline and varies else ""
        more = f" (and in {len(outside) - 1:,} more steps)" if varies and len(outside) > 1 else ""
        limits = [
            f"{w} {v:g}" for w, v in (("at least", least), ("at most", most)) if v is not None
        ]
        raise ValueError(
            f"it is {values[outside[0]]:g}{where}{more}. It must be {' and '.join(limits)}"
        )
    values = values.view()
    values.flags.writeable = False
    return values
