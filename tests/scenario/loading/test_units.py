"""Keys have the units that their descriptions state."""

from bulletswarm.scenario.loading.units import unit_of

UNITS = {
    "sensing.delay": "s",
    "sensing.noise": "m",
    "sensing.rate": "Hz",
    "sensing.position.drift": "m/√s",
    "sensing.position.heading_drift": "degrees/√s",
    "robots.max_acceleration": "m/s²",
    "robots.actuators.drag": "N·s/m",
    "environment.wind": "m/s",
    "environment.wind.0": "m/s",
    "environment.pushes.0.force": "N",
    "environment.obstacles.2.gap": "m",
    "limits.dwell": "s",
    "sensing.dropout": "",
    "controller.options.gain": "",
}


def test_a_key_has_the_unit_of_its_description():
    assert {key: unit_of(key, "position") for key in UNITS} == UNITS
