"""The figures that are gathered in every control step."""

import numpy as np
import pytest

import bulletswarm as bs

pytestmark = pytest.mark.slow

PATH = [{"time": 1}, {"time": 2, "shift": [3, 0, 0]}, {"time": 3, "shift": [3, 3, 0]}, {"time": 4}]
MISSION = [{"action": "hold", "duration": 1.3}, {"action": "move", "to": [1, 0, 2]}]


class Leaves:
    """It rests, and flies the whole swarm off in the last second."""

    def __init__(self, context):
        pass

    def __call__(self, seen):
        return 4 * (np.array([0.5 if seen.time > 3 else 0.0, 0, 0]) - seen.velocities)


@pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
@pytest.mark.parametrize(
    ("keys", "controller", "limit"),
    [
        ({"duration": 5, "steering.path": PATH}, None, "tracking"),
        ({"duration": 4}, Leaves, "speed"),
        ({"mission": MISSION, "limits": {"tilt": 1, "separation": 5}}, None, "tilt"),
    ],
)
def test_the_summary_is_the_same_at_every_record_rate(keys, controller, limit):
    full, thin = (
        bs.simulate("heart-3d", keys | {"simulation.record_rate": rate}, controller=controller)
        for rate in (48, 0.4)
    )
    assert limit in [entry["limit"] for entry in full.summary["missed"]]
    assert thin.summary | {"real_time_factor": 0} == full.summary | {"real_time_factor": 0}
    rows = np.searchsorted(full.time, thin.time)
    assert len(rows) < len(full.time) / 20
    np.testing.assert_array_equal(thin.positions, full.positions[rows])
    np.testing.assert_array_equal(thin.error, full.error[rows])
    assert thin.separation[1] == full.separation[1 : rows[1] + 1].min()
