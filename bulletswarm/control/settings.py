"""The scenario tables that configure the control stack."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bulletswarm.arrays import Group
from bulletswarm.schema import Index, Matrix, NonNegative, Positive, Table


class Material(Table):
    """Lets elements creep under load. Baselines have no elements and ignore it."""

    relaxation: Positive = 1.0  # s, for the stress past the yield point to relax
    recovery: Positive = 1.0  # s, for the rest shape to return once the load is gone
    yield_strain: NonNegative = 0.05
    plastic: bool = False  # true: the rest shape never returns


class Target(Table):
    """A prescribed deformation gradient X."""

    matrix: Matrix
    element: Index = 0  # the leading element, whose robots know X
    spread: bool = False  # true: all other robots learn X by consensus over the links


class ControllerSettings(Table):
    name: str | None = None  # default: element-rotation where it suits the shape
    base: str | None = None  # for a policy: the law whose links, group and commands it builds on
    group: Group | None = None  # the motions that do not count as error; default: the law's own
    # Gains of a = −k ∇V − c₀ v − c₁ (graph Laplacian) v − c₂ (Hessian) v. Designed unless given.
    stiffness: NonNegative | None = None  # k
    damping: NonNegative | None = None  # c₀
    consensus: NonNegative | None = None  # c₁
    viscosity: NonNegative | None = None  # c₂
    scale_band: tuple[Positive, Positive] | Literal["auto", "off"] = "auto"
    coupling: NonNegative = 0.0  # weight of the strain-gradient term added to an element energy
    projection: str | None = None  # module:function, for element-custom
    target: Target | None = None
    material: Material | None = None
    bearing_only: bool = False
    horizon: Positive | None = (
        None  # s, in which element-accelerated arrives; designed unless given
    )
    stress: Matrix | None = None  # (N, N), for `stress`; loading reads it from a file that is named
    options: dict[str, Any] = Field(default_factory=dict)  # passed to a user's controller

    @model_validator(mode="after")
    def _band_is_ordered(self) -> Self:
        if isinstance(self.scale_band, tuple) and self.scale_band[0] > self.scale_band[1]:
            raise ValueError("`scale_band` should be [smallest, largest]")
        return self

    def optional_keys(self) -> list[str]:
        """Those that are set, of the keys that only some laws read."""
        keys = (
            *("coupling", "material", "target", "projection"),
            *("bearing_only", "horizon", "stress", "options"),
        )
        banded = ["scale_band"] if isinstance(self.scale_band, tuple) else []
        return [key for key in keys if getattr(self, key)] + banded


class Safety(Table):
    enabled: bool = True
    margin: NonNegative = 0.06  # m, kept between bodies
