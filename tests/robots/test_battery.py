"""The battery beside figures from real flights; docs/concepts/robots.md credits them."""

import numpy as np
import pytest
from sim_helpers import missed, started

import bulletswarm as bs
from bulletswarm.errors import ScenarioWarning

pytestmark = pytest.mark.slow

HOVER = {
    "formation": {"points": [[-0.5, 0.0], [0.5, 0.0]], "altitude": 1.0},
    "robots": {"model": "crazyflie", "battery": True, "actuators": {"turbulence": 0.0}},
    "start": {"positions": [[-0.5, 0.0, 1.0], [0.5, 0.0, 1.0]]},
    "simulation": {"control_rate": 20},
}


def hover(seconds, overrides):
    """The first robot's voltage, duty and height in each second."""
    rows = []
    with started(HOVER, overrides) as simulation:
        world = simulation.simulated
        for _ in range(seconds):
            for _ in range(20):
                simulation.step()
            duty = world.onboard["outputs"][0, :4].mean() / 0.122
            rows.append((world.voltages[0], duty, world.truth.positions[0, 2]))
    return np.transpose(rows)


def test_a_hover_needs_the_real_duty_and_lasts_seven_minutes():
    voltages, duties, heights = hover(460, {})
    assert np.argmax(voltages < 3.0) == pytest.approx(420, rel=0.02)
    assert np.abs(heights[:400] - 1).max() < 0.02 and heights[-1] < 0.05
    curve = np.polyfit(voltages[:400], duties[:400], 2)
    np.testing.assert_allclose(np.polyval(curve, [3.83, 3.23]), [0.63, 0.77], atol=0.01)


def test_thrust_sags_with_the_voltage_unless_the_firmware_compensates():
    climbs = {}
    for battery in (False, True, "compensated"):
        with started(HOVER, {"robots.battery": battery}) as simulation:
            world = simulation.simulated
            world.rates[:] = 9.81, 0.0, 0.0, 0.0
            for _ in range(20):
                world.advance(np.zeros((2, 3)))
            climbs[battery] = world.truth.velocities[0, 2]
    assert climbs[True] < climbs[False] - 0.5
    assert climbs["compensated"] == pytest.approx(climbs[False], abs=0.02)


def test_three_decks_make_it_sag_as_a_real_one_does():
    with started(HOVER) as simulation:
        urdf = simulation.setup.roster.models[0].urdf.replace('"0.029"', '"0.0365"')
    voltages, _, heights = hover(82, {"robots.urdf": urdf, "robots.actuators.max_thrust": 0.122})
    np.testing.assert_allclose(voltages[[0, -1]], [3.58, 3.26], atol=0.04)
    assert heights[-1] > 0.9


def test_a_plan_that_outlasts_the_battery_is_warned_of_and_fails_on_it():
    scenario = HOVER | {
        "start": {"layout": "ground"},
        "mission": [{"action": "takeoff"}, {"duration": 10.0}, {"action": "land"}],
    }
    short = {"robots.actuators.endurance": 9.0}
    with pytest.warns(ScenarioWarning, match="outlasts the battery of a crazyflie"):
        unseen = bs.simulate(scenario, short | {"robots.battery": False})
        run = bs.simulate(scenario, short)
    assert unseen.summary["success"] and unseen.summary["min_voltage"] is None
    assert run.summary["missed"][0]["limit"] == "battery"
    (robot,) = run.summary["missed"][0]["robots"]
    assert f"robot {robot} runs out" in run.summary["missed"][0]["message"]
    assert missed(run)["battery"]["time"] == pytest.approx(9.0, abs=0.5)
    assert run.signals["battery_voltage"].min() == run.summary["min_voltage"]

    with pytest.warns(ScenarioWarning, match="battery does nothing to mass"):
        bs.simulate(scenario, {"robots.model": "mass", "duration": 0.1})


@pytest.mark.filterwarnings("error")
def test_time_on_the_floor_costs_no_charge():
    mission = [{"action": "takeoff"}, {"action": "land"}]
    scenario = HOVER | {"start": {"layout": "ground"}, "mission": mission, "duration": 30.0}
    run = bs.simulate(scenario, {"robots.actuators.endurance": 15.0})
    assert run.summary["success"] and 3.0 < run.summary["min_voltage"] < 3.8
