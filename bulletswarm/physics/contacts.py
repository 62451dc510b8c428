"""Turns PyBullet's contact points into collisions that begin."""

from bulletswarm.arrays import Floats
from bulletswarm.physics.scene import ARENA, FLOOR
from bulletswarm.physics.tables import OMNI, Tables
from bulletswarm.physics.vectors import Vec, get, kernel, put, routine

_REARM = 0.25  # s apart, after which the same two bodies can collide anew


@routine
def note_point(
    tables: Tables, copy: int, a: int, b: int, distance: float, force: float, point: Vec
) -> None:
    """Take in one contact point, between body ids `a` and `b`, of the step just made."""
    model, step = tables.model[0], tables.copies[copy].step
    first, second = min(a, b), max(a, b)
    # PyBullet also lists points that are merely close.
    if first >= model.count or (distance > 0 and force <= 0):
        return
    row = copy * model.count + first
    if second < model.count:
        other = copy * model.count + second
        tables.robots[other].last_touch = step
    elif second - model.count < len(tables.scenery):
        other = tables.scenery[second - model.count]
    else:
        other = ARENA  # a body that the user added
    if other == FLOOR:
        if model.kind == OMNI:
            return
        tables.robots[row].last_floor = step
    tables.robots[row].last_touch = step

    touches, slot = tables.touches[row], 0
    for candidate in range(len(touches)):
        if touches[candidate].other == other:
            slot = candidate
            break
        if touches[candidate].step < touches[slot].step:
            slot = candidate
    touch = touches[slot]
    begins = touch.other != other or (step - touch.step) * model.dt > _REARM
    touch.other, touch.step = other, step
    if begins and tables.tally[0] < len(tables.contacts):
        contact = tables.contacts[tables.tally[0]]
        put(contact, (step * model.dt, float(row), float(other)))
        put(contact[3:], point)
        tables.tally[0] += 1


@kernel
def note_points(tables: Tables, copy: int, points: Floats) -> None:
    """`points` (K, 7): two body ids, distance, normal force, and a position."""
    for k in range(len(points)):
        point = points[k]
        note_point(tables, copy, int(point[0]), int(point[1]), point[2], point[3], get(point[4:]))
