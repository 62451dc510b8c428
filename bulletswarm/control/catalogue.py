"""Every law by name."""

import warnings
from collections.abc import Sequence

from bulletswarm.control.law import Law
from bulletswarm.control.laws.baselines import RIGIDITY_BASELINES, rigidity_law, stress_law
from bulletswarm.control.laws.element_laws import Request, element_law
from bulletswarm.control.laws.energy import ENERGY_NAMES
from bulletswarm.control.laws.terms import ANY_SCALE
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.errors import InputError, ScenarioWarning, suggest
from bulletswarm.geometry.formation import Formation

_ELEMENT_LAWS = tuple(f"element-{energy}" for energy in (*ENERGY_NAMES, "custom"))
LAW_NAMES = (*_ELEMENT_LAWS, *RIGIDITY_BASELINES, "stress")

# The laws that read each key. The others warn, so that one scenario serves every controller.
_READERS = {
    "coupling": _ELEMENT_LAWS,
    "material": _ELEMENT_LAWS,
    "target": tuple(name for name in _ELEMENT_LAWS if name != "element-dirichlet"),
    "projection": ("element-custom",),
    "bearing_only": ("bearing",),
    "stress": ("stress",),
    "options": (),
}
_BAND_READERS = ("element-scaling", "element-similarity", "bearing", "angle", "ratio")


def make_law(
    name: str,
    formation: Formation,
    settings: ControllerSettings,
    *,
    leaders: Sequence[int] = (),
    scale_band: tuple[float, float] | None = None,
    period: float = 1 / 48,
    copies: int = 1,
) -> Law:
    """The law `name`, for `copies` swarms whose force is asked for every `period` seconds.

    Raises InputError if it cannot hold this shape, or not with these leaders.
    """
    if name not in LAW_NAMES:
        raise InputError(f"There is no law '{name}'. {suggest(name, LAW_NAMES)}")
    band = ANY_SCALE if scale_band is None else scale_band
    if name == "stress":
        law = stress_law(formation, settings, leaders, copies)
    elif name in RIGIDITY_BASELINES:
        law = rigidity_law(name, formation, settings, band, copies)
    else:
        law = element_law(Request(name, formation, settings, leaders, band, period, copies))
    unread = [key for key, laws in _READERS.items() if getattr(settings, key) and name not in laws]
    if isinstance(settings.scale_band, tuple) and name not in _BAND_READERS:
        unread.append("scale_band")
    if unread:
        keys = " and ".join(f"controller.{key}" for key in unread)
        warnings.warn(f"{name} does not use {keys}.", ScenarioWarning, stacklevel=2)
    return law
