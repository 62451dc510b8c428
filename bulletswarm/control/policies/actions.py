"""What an action means. The environments and the policy files share it."""

from typing import Literal, get_args

from bulletswarm.arrays import Floats, Interface
from bulletswarm.control.drivers import Driver, LawDriver
from bulletswarm.control.measurements import Measurements
from bulletswarm.errors import InputError, suggest

ActionMode = Literal["direct", "residual", "gains"]
ACTION_MODES: tuple[ActionMode, ...] = get_args(ActionMode)
GAIN_RANGE = 3.0  # an action of ±1 multiplies or divides a gain by this


def checked_mode(mode: object) -> ActionMode:
    for known in ACTION_MODES:
        if mode == known:
            return known
    raise InputError(f"There is no action mode {mode!r}. {suggest(str(mode), ACTION_MODES)}")


def action_size(mode: ActionMode, dimension: int, interface: Interface) -> int:
    """For one robot. The velocity interface has a stiffness, but no damping."""
    if mode == "gains":
        return 2 if interface == "force" else 1
    return dimension


def commands_for(actions: Floats, mode: ActionMode, base: Driver, seen: Measurements) -> Floats:
    """(R, d) commands for actions (R, size) within ±1. Call once for each control step."""
    if mode != "gains":
        own = base.task.limit * actions[:, : seen.velocities.shape[1]]
        return own if mode == "direct" else own + base(seen)
    if not isinstance(base, LawDriver):  # the shape was lost, and the robots brake
        return base(seen)
    return base(seen, *(GAIN_RANGE**actions).T)
