"""The scenario tables that configure the control stack."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bulletswarm.control import SAFETY_FILTERS
from bulletswarm.core.arrays import Group
from bulletswarm.core.table import Index, Matrix, NonNegative, Positive, Table


class Material(Table):
    """Lets elements creep under load. Baselines have no elements and ignore it."""

    relaxation: Positive = 1.0
    """The time, in seconds, in which strain past `yield_strain` flows into the element's rest
    shape."""
    recovery: Positive = 1.0
    """The time, in seconds, in which the rest shape returns once the load is gone."""
    yield_strain: NonNegative = 0.05
    """The strain up to which an element is purely elastic."""
    plastic: bool = False
    """Whether the swarm keeps its dents, with a rest shape that never returns."""


class Target(Table):
    """A prescribed deformation gradient X."""

    matrix: Matrix
    """The deformation gradient X that the swarm should take, as a d × d matrix."""
    element: Index = 0
    """The number of the leading element, whose robots know X."""
    spread: bool = False
    """Whether the other robots learn X by consensus over their links. Otherwise they follow the
    leading element through the motions that the law leaves free."""


class ControllerSettings(Table):
    """The scenario's `[controller]` table."""

    name: str | None = None
    """A law or a policy from `bulletswarm list`, a policy file, or your own class as `module:Class`
    or `file.py:Class`. Default: `element-matching`, or `element-accelerated` where that is
    predicted to be too slow."""
    base: str | None = None
    """For `linear`, ONNX and SB3 policies, the law that gives the policy its neighbours and its
    group, and whose commands it may add to. Default: the law that the policy replaces, or else
    `element-rotation` (`element-translation` for a line, a sheet or a fixed pose)."""
    group: Group | None = None
    """The motions of the whole shape that do not count as error. If they include turns,
    `element-matching` uses no compass. Default: those that the law leaves free."""
    stiffness: NonNegative | None = None
    """The gain k on the gradient of the law's energy. Default: designed."""
    damping: NonNegative | None = None
    """The gain c₀ on each robot's own velocity. Default: designed."""
    consensus: NonNegative | None = None
    """The gain c₁ on the differences in velocity between neighbours. Default: designed, which gives
    0."""
    viscosity: NonNegative | None = None
    """The gain c₂ on the rate of strain. Default: designed."""
    precondition: bool | None = None
    """Whether each robot divides its force by its own stiffness in formation, so that the stiffest
    does not slow the others. For any law that descends an energy. Default: true for
    `element-matching` only."""
    relay: bool = False
    """Whether the leaders send the deformation that `steering.path` plans, for the followers to
    pass on and hold. For a law that descends an energy and has no other use for the radio."""
    scale_band: tuple[Positive, Positive] | Literal["auto", "off"] = "auto"
    """The smallest and largest size relative to the shape, for laws that leave the size free:
    `auto` for 0.5 to 2, narrowed to leave the robots room, or `off` for any size."""
    coupling: NonNegative = 0.0
    """The weight of a strain-gradient term in an element energy, which penalises neighbouring
    elements that deform differently."""
    projection: str | None = None
    """For `element-custom`, your projection as `module:function`."""
    target: Target | None = None
    """A deformation that an element law should steer the swarm to."""
    material: Material | None = None
    """A material that lets elements yield under load. Default: elastic."""
    bearing_only: bool = False
    """Whether the `bearing` law takes the form that needs only the directions to the neighbours."""
    horizon: Positive | None = None
    """The seconds in which `element-accelerated` arrives (longer takes less effort), or that `dmpc`
    looks ahead. Default: designed."""
    stress: Matrix | None = None
    """For the `stress` law, the N × N stress matrix, or the path of a file that holds it. Default:
    designed."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Any values for a policy, `linear`, `dmpc` or your own class, which reads them as
    `context.options`."""

    @model_validator(mode="after")
    def _band_is_ordered(self) -> Self:
        if isinstance(self.scale_band, tuple) and self.scale_band[0] > self.scale_band[1]:
            raise ValueError("`scale_band` should be [smallest, largest]")
        return self

    def optional_keys(self) -> list[str]:
        """List the keys that are set, among those that only some laws read."""
        keys = (
            *("coupling", "material", "target", "projection"),
            *("bearing_only", "horizon", "stress", "options"),
        )
        banded = ["scale_band"] if isinstance(self.scale_band, tuple) else []
        return [key for key in keys if getattr(self, key)] + banded


class Safety(Table):
    """The scenario's `[safety]` table."""

    enabled: bool = True
    """Whether the safety filter may change commands to avoid collisions."""
    filter: Annotated[str, AfterValidator(SAFETY_FILTERS.check)] | None = None
    """`barrier`, or your own filter as `file.py:Class`, `module:Class` or an installed name.
    Default: `barrier`."""
    margin: NonNegative = 0.06
    """The gap that the filter keeps between bodies, in metres."""
