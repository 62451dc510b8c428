"""Flights that share a loop, against the same flights under `simulate`."""

import numpy as np
import pytest

import bulletswarm as bs
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.sim import flights
from bulletswarm.sim.flights import Case, fly_cases

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning"),
]

FAULTS = [
    {"sensing.delay": 0.2, "radio.dropout": 0.5, "environment.wind": [0.8, 0, 0]},
    {},
    {"sensing.noise": 0.01, "sensing.dropout": 0.3, "robots.mass_error": 0.1},
]
SLOW = {"simulation.control_rate": 24}
CUBE = {"formation": {"shape": "cube", "count": 8, "scale": 1.5}}
MORPH = [
    {"action": "takeoff", "height": 0.5},
    {"action": "form", "speed": 3},
    {"action": "form", "speed": 3, "formation": {"shape": "sphere", "count": 8}},
    {"action": "hold", "at_least": 1.5},
]
PLASTIC = {
    "controller": {"name": "element-rotation", "material": {"plastic": True, "yield_strain": 0.02}}
}


class Averaging:
    """Each robot steers by springs and by its neighbours' last commands, which few send."""

    per_robot = True

    def __init__(self, context):
        self.slots = context.formation.points - context.formation.points[context.robot]
        self.gains = context.design_gains(2.0, 7.0)
        self.outbox = None

    def __call__(self, seen):
        stretch = (seen.relative_positions - self.slots[seen.neighbour])[seen.valid].sum(axis=0)
        heard = seen.inbox[seen.fresh].sum(axis=0) if seen.fresh.any() else 0.0
        self.outbox = seen.applied.copy() if seen.velocity[0] > 0 else None
        return self.gains.stiffness * stretch - 3 * seen.velocity + 0.02 * heard


class Fragile:
    """Breaks down where it is told of a long delay."""

    def __init__(self, context):
        self.lasts = 0.5 if context.plant.delay > 0.1 else np.inf

    def __call__(self, seen):
        assert seen.time < self.lasts
        return -seen.velocities


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs.keys() - {"real_time_factor"}:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, list):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif isinstance(theirs, float):
        assert ours == pytest.approx(theirs, rel=1e-5, abs=1e-6)
    else:
        assert ours == theirs


@pytest.mark.parametrize(
    ("source", "keys", "controller"),
    [
        ("lab-heart", {"controller.name": "element-rotation", "mission.2.duration": 2}, None),
        (
            CUBE,
            SLOW
            | {
                "start.layout": "ground",
                "mission": MORPH,
                "limits.error": 0.02,
                "controller.name": "distance",
            },
            None,
        ),
        ("heart-3d", SLOW | {"duration": 3}, Averaging),
        ("heart-3d", SLOW | {"duration": 3} | PLASTIC, None),
        (
            "heart-2d",
            {
                "duration": 2,
                "controller.name": "bearing",
                "controller.bearing_only": True,
                "sensing.measure": "bearing",
                "robots.interface": "velocity",
            },
            None,
        ),
        ("chase", {"duration": 2, "controller.name": "ppo-chase"}, None),
    ],
)
def test_a_shared_loop_gives_the_summaries_of_single_runs(source, keys, controller, monkeypatch):
    monkeypatch.delattr(flights, "run")
    cases = [Case(seed, changes) for seed, changes in enumerate(FAULTS, 3)]
    outcomes = fly_cases(load_scenario(source, keys), controller, cases)
    for (seed, changes), (summary, _) in zip(cases, outcomes, strict=True):
        assert_same(
            summary, bs.simulate(source, keys | changes, seed, controller=controller).summary
        )
    if "mission" in keys:  # each world is given the time that it needs
        assert len({summary["duration"] for summary, _ in outcomes}) > 1


def test_a_breakdown_or_a_refusal_is_of_its_own_flight_alone():
    keys = {"robots.model": "ideal", "duration": 1}
    changes = [{}, {"sensing.delay": 0.3}, {"sensing.delay": -1}, {"duration": 2}]
    outcomes = fly_cases(load_scenario("heart-3d", keys), Fragile, [Case(0, c) for c in changes])
    assert [summary and summary["duration"] for summary, _ in outcomes] == [1, 0.5, None, 2]
    assert "breakdown" in [miss["limit"] for miss in outcomes[1].summary["missed"]]
    assert "sensing.delay" in outcomes[2].refusal


def test_a_failed_flight_ends_early_and_gives_its_world_to_the_next(monkeypatch):
    monkeypatch.setattr(flights, "_MOST_WORLDS", 2)
    keys = {"mission.0.duration": 3, "controller.name": "element-rotation"}
    changes = [{"robots.mass_error": 0.4}, {}, {"sensing.delay": 0.1}]
    early, _, later = fly_cases(
        load_scenario("lab-heart", keys), None, [Case(1, c) for c in changes]
    )
    whole = bs.simulate("lab-heart", keys | changes[0], 1).summary
    assert early.summary["missed"][0] == whole["missed"][0]
    assert early.summary["duration"] < whole["duration"] / 2
    assert_same(later.summary, bs.simulate("lab-heart", keys | changes[2], 1).summary)
