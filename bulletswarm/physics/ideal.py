"""The exact single or double integrator, under a command held for one period."""

from bulletswarm.arrays import Floats
from bulletswarm.physics.state import HUGE, State
from bulletswarm.physics.vectors import ZERO, add, get, kernel, put


@kernel
def integrate(state: State, commands: Floats, period: float, is_force: bool) -> bool:
    """Advance by one period. False, with nothing moved, if a command is not finite."""
    for row in range(len(commands)):
        x, y, z = get(commands[row])
        if state.powered[row] and not abs(x) + abs(y) + abs(z) < HUGE:
            return False
    for row in range(len(commands)):
        before, after = ZERO, ZERO
        if state.powered[row] and is_force:
            before = get(state.velocities[row])
            after = add(before, get(commands[row]), period)
        elif state.powered[row]:
            before = after = get(commands[row])
        travelled = add(get(state.positions[row]), add(before, after, 1.0), period / 2)
        put(state.positions[row], travelled)
        put(state.velocities[row], after)
    return True
