"""The base class and value types of every scenario table."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from bulletswarm.limits import MAX_COORDINATE


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _pad_to_3d(value: Any) -> Any:
    values = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(values, list | tuple) or len(values) not in (2, 3):
        raise ValueError("should be [x, y] or [x, y, z]")
    return (*values, 0.0)[:3]


_NUMERIC = BeforeValidator(_refuse_boolean)
Number = Annotated[float, Field(ge=-MAX_COORDINATE, le=MAX_COORDINATE), _NUMERIC]
Positive = Annotated[float, Field(gt=0, le=MAX_COORDINATE), _NUMERIC]
NonNegative = Annotated[float, Field(ge=0, le=MAX_COORDINATE), _NUMERIC]
Fraction = Annotated[float, Field(ge=0, le=1), _NUMERIC]
Index = Annotated[int, Field(ge=0, lt=2**63), _NUMERIC]
_COORDINATE = {"type": "number", "minimum": -MAX_COORDINATE, "maximum": MAX_COORDINATE}
Vector = Annotated[
    tuple[Number, Number, Number],
    BeforeValidator(_pad_to_3d),
    WithJsonSchema({"type": "array", "items": _COORDINATE, "minItems": 2, "maxItems": 3}),
]
Matrix = list[list[Number]]


class Table(BaseModel):
    """An immutable table of finite values, with no unknown keys.

    The string under each key describes it to editors and in the manual. It is a phrase, and may end
    with "Default: …" to say what an unset key means. The JSON Schema reads it from the source, as
    pydantic's `use_attribute_docstrings` would slow every start.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
