"""Shared by the tests of the simulation loop."""

from contextlib import closing, contextmanager

import numpy as np

from bulletswarm.scenario.loading import load_scenario
from bulletswarm.scenario.preparation import prepare
from bulletswarm.sim.simulation import Simulation

ENERGIES = ("translation", "rotation", "scaling", "similarity")
PAIR = {"formation": {"points": [[-0.5, 0.0], [0.5, 0.0]]}}


def setup_of(scenario, overrides=None):
    return prepare(load_scenario(scenario, overrides))


@contextmanager
def started(scenario, overrides=None, seed=0, worlds=1):
    with closing(Simulation(setup_of(scenario, overrides), worlds)) as simulation:
        for world in range(worlds):
            simulation.reset(seed + world, world)
        yield simulation


def missed(run):
    return {entry["limit"]: entry for entry in run.summary["missed"]}


def rms(offsets):
    return float(np.sqrt((offsets**2).sum(axis=-1).mean()))


def drive_at(velocity):
    """A controller class that commands these velocities, whatever it sees."""

    class Constant:
        def __init__(self, task):
            pass

        def __call__(self, seen):
            return np.broadcast_to(velocity, seen.velocities.shape)

    return Constant
