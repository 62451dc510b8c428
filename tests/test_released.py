"""What was released still flies as it did."""

from pathlib import Path

import numpy as np
import pytest
from released_flights import FLIGHTS, ROLLOUTS, flight, rollout

CASES = [*((flight, name) for name in FLIGHTS), *((rollout, name) for name in ROLLOUTS)]


@pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
@pytest.mark.parametrize(("run", "name"), CASES)
def test_a_released_flight_is_repeated(run, name):
    # Policies and observations are float32, which CPUs round differently.
    tolerance = 1e-4 if run is rollout or name.startswith("ppo") else 1e-6
    with np.load(Path(__file__).parent / "stored/flights-1.npz") as released:
        for key, values in run(name).items():
            expected = released[f"{run.__name__}/{name}/{key}"]
            np.testing.assert_allclose(values, expected, tolerance, tolerance, err_msg=key)
