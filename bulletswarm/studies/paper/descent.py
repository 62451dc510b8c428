"""ṗ = −∇V in continuous time, until the energy has fallen by given factors."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from bulletswarm.arrays import Floats
from bulletswarm.control import LAWS
from bulletswarm.control.laws.elements.terms import Elements
from bulletswarm.control.laws.energy import DENSITIES, density_term
from bulletswarm.control.laws.rigidity import ConstraintTerm
from bulletswarm.control.laws.terms import ANY_SCALE
from bulletswarm.geometry.formation import Formation

Field = Callable[[Floats], tuple[float, Floats]]  # positions to V and its gradient
_STALL = 1e-5  # 1/s; a slower decay counts as none


class Descent(NamedTuple):
    positions: Floats  # (N, d) at the end
    variation: Floats  # for each fall: the CoV of d log V / dt until then; NaN if V stalls before


def field_of(law: str, formation: Formation) -> Field:
    """Of an element energy or a baseline, with no scale band."""
    if law in DENSITIES:
        return density_term(Elements.of(formation), DENSITIES[law]).value_and_gradient
    band = ANY_SCALE if "scale_band" in LAWS[law].reads else None
    return ConstraintTerm(formation, LAWS[law].constraint, band).value_and_gradient


def descend(field: Field, start: Floats, falls: Sequence[float]) -> Descent:
    """`falls` are increasing factors, such as 1e6.

    With s = −d log V / dt, the clock is σ = ∫ s dt, so that every flow ends at the same σ whatever
    its gain. The time T and ∫ s² dt are integrated too; s has the mean σ / T.
    """

    def slopes(state: Floats, _: float) -> Floats:
        energy, gradient = field(state[:-2].reshape(start.shape))
        gradient = gradient.ravel()
        rate = gradient @ gradient / max(energy, 1e-300)
        return np.concatenate([-gradient, (1.0, rate * rate)]) / (rate + _STALL)

    clock = np.log([1.0, *falls])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ODEintWarning)  # a stall, which shows in the energy below
        states = odeint(slopes, np.append(start, (0, 0)), clock, rtol=1e-7, atol=1e-9, mxstep=3000)
    positions = states[:, :-2].reshape(-1, *start.shape)
    first, variation = field(start)[0], np.full(len(falls), np.nan)
    for k, fall in enumerate(falls):
        (time, squares), energy = states[k + 1, -2:], field(positions[k + 1])[0]
        if not 0.5 < fall * energy / first < 2:
            break
        variation[k] = math.sqrt(max(squares * time / math.log(first / energy) ** 2 - 1, 0.0))
    return Descent(positions[-1], variation)
