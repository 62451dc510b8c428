"""`check` and `run --ablate` name a central law, and no distributed one."""

import json
import random
import runpy
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from sim_helpers import started

from bulletswarm.cli.main import main
from bulletswarm.control import LAWS
from bulletswarm.control.locality import Tape, find_dependence
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import prepare
from bulletswarm.studies.distributed import finding_on_ideal_robots

RING = {
    "duration": 1,
    "formation": {"shape": "ring", "count": 5},
    "robots": {"interface": "velocity"},
    "sensing": {"graph": "ring"},
}
MODULE_GENERATOR = np.random.default_rng(0)


class Springs:
    needs = frozenset({"position"})

    def __init__(self, context):
        self.slots = context.formation.points
        self.outbox = np.zeros_like(self.slots)
        self.generator = None

    def stretch(self, seen):
        return seen.relative_positions - self.slots[seen.neighbour] + self.slots[seen.observer]

    def summed(self, seen, by_link):
        sums = np.zeros_like(self.slots)
        np.add.at(sums, seen.observer, by_link)
        return sums

    def __call__(self, seen):
        return 3 * self.summed(seen, self.stretch(seen)) + self.extra(seen)


class Central(Springs):
    def __call__(self, seen):
        print("solving")
        robots = np.eye(len(self.slots))
        incidence = robots[seen.neighbour] - robots[seen.observer]
        return -2 * np.linalg.pinv(incidence) @ self.stretch(seen)


def finding(extra, keys=None, generator=None, **members):
    """Test springs with one more term. Each instance calls `generator` for its own."""

    def build(self, context):
        Springs.__init__(self, context)
        self.generator = generator and generator()

    kind = type("Law", (Springs,), {"__init__": build, "extra": extra} | members)
    return finding_on_ideal_robots(prepare(load_scenario(RING, keys), kind))


def remembers_another(self, seen):
    self.past = [*getattr(self, "past", []), seen.positions[3].copy()]
    return np.outer(np.arange(5) == 1, self.past[-11]) if len(self.past) > 10 else 0


def skips_the_radio(self, seen):
    heard = self.summed(seen, self.outbox[seen.neighbour])
    self.outbox = seen.velocities.copy()
    return 0.1 * heard


def tells_all(self, seen):
    self.outbox[:] = seen.positions.mean(axis=0)
    return 0


def relays(self, seen):
    self.outbox = 0.3 * self.summed(seen, seen.inbox * seen.fresh[:, None]) + seen.velocities
    self.sending = np.linalg.norm(seen.velocities, axis=1) > 0.05
    return 0.1 * self.outbox


def reads_another_inbox(self, seen):
    self.outbox = np.ones_like(self.slots)
    return np.outer(np.arange(5) == 4, seen.inbox[seen.observer == 2].sum(axis=0))


def spoils_its_input(self, seen):
    seen.relative_positions -= 1.0
    seen.velocities *= 0.1
    return -seen.velocities


def cancels_the_mean(self, seen):
    centred = seen.velocities - seen.velocities.mean(axis=0)
    return -0.1 * (centred + seen.velocities.mean(axis=0))


def indexes_by_message(self, seen):
    self.outbox[:] = np.arange(5)[:, None]
    return 0.01 * self.summed(seen, self.slots[np.rint(seen.inbox[:, 0]).astype(int)])


def dithers(self, seen):
    return 0.01 * self.generator.normal(size=self.slots.shape)


def dithers_the_fast(self, seen):
    fast = np.linalg.norm(seen.velocities, axis=1) > 0.3
    noise = np.zeros_like(self.slots)
    noise[fast] = 0.01 * self.generator.normal(size=(fast.sum(), 2))
    return noise


def less_the_mean(self, seen):
    return -0.1 * seen.velocities.mean(axis=0)


def test_a_dependence_through_memory_names_both_robots_the_data_and_the_time():
    found = finding(remembers_another)
    assert found.pop("message") == (
        "not distributed: at 0.21 s the command of robot 1 depends on the position of robot 3, "
        "which it could not have"
    )
    assert found == {"passed": False, "robot": 1, "time": 10 / 48, "data": "position", "source": 3}


@pytest.mark.parametrize(
    ("extra", "generator", "words"),
    [
        (less_the_mean, None, "the velocity of"),
        (skips_the_radio, None, "the velocity of"),
        (tells_all, None, "the message of"),
        (reads_another_inbox, None, "robot 4 depends on the inbox of robot 2"),
        (lambda self, seen: 0.1 * seen.applied[::-1], None, "the applied command of"),
        (lambda self, seen: 0.1 * seen.valid.all(), None, "the links of"),
        (lambda self, seen: less_the_mean(self, seen) * (seen.time > 0.9), None, "at 0.92 s"),
        (
            lambda self, seen: dithers(self, seen) + less_the_mean(self, seen),
            np.random.default_rng,
            "the velocity of",
        ),
    ],
)
def test_a_central_term_is_named(extra, generator, words):
    found = finding(extra, generator=generator)
    assert found["passed"] is False and words in found["message"]


def test_a_law_that_reads_the_planned_deformation_is_tested():
    def sheared(self, seen):
        return 0.1 * np.nan_to_num(seen.deformations[:, 0])

    assert finding(sheared, needs={"deformation"})["passed"] is True


def test_a_term_that_acts_only_near_convergence_is_named():
    def finishes(self, seen):
        near = self.summed(seen, np.abs(self.stretch(seen))) < 1e-5
        return near * less_the_mean(self, seen)

    assert finding(finishes, {"duration": 4})["time"] > 1


def test_a_long_flight_is_thinned_and_keeps_its_end(monkeypatch):
    monkeypatch.setattr("bulletswarm.control.locality._MOST_COMMANDS", 100)
    found = finding(lambda self, seen: less_the_mean(self, seen) * (seen.time > 0.85))
    assert found["time"] == 44 / 48  # every fourth step is left


def test_a_robot_is_named_by_its_number_after_another_is_lost():
    def once_four_are_left(self, seen):
        return np.outer(np.arange(4) == 1, seen.velocities[3]) if len(self.slots) == 4 else 0

    found = finding(once_four_are_left, {"failures": [{"robot": 0, "time": 0.5}]})
    assert (found["robot"], found["source"], found["time"]) == (2, 4, 0.5)


def test_robots_that_share_a_class_attribute_are_named():
    class Whisperer:
        per_robot = True
        board: ClassVar = {}

        def __init__(self, context):
            self.robot = context.robot

        def __call__(self, seen):
            self.board[self.robot] = seen.velocity
            return 0.1 + 0.1 * self.board[0]

    found = finding_on_ideal_robots(prepare(load_scenario(RING), Whisperer))
    assert (found["passed"], found["source"]) == (False, 0)


@pytest.mark.parametrize(
    ("extra", "generator"),
    [
        (relays, None),
        (spoils_its_input, None),
        (cancels_the_mean, None),
        (indexes_by_message, None),
        (dithers, np.random.default_rng),
        (dithers, lambda: np.random.default_rng(1)),
        (lambda self, seen: 0.01 * (np.random.rand(5, 2) + random.random()), None),
    ],
)
def test_a_distributed_law_passes(extra, generator):
    keys = {"sensing.noise": 0.01, "sensing.dropout": 0.2, "radio.dropout": 0.2}
    assert finding(extra, keys, generator)["passed"] is True


@pytest.mark.parametrize(
    ("extra", "generator", "reason"),
    [
        (dithers_the_fast, lambda: np.random.default_rng(1), "which random numbers it gets"),
        (lambda self, seen: 0.01 * MODULE_GENERATOR.random(), None, "differently each time"),
        (lambda self, seen: 0 // (seen.time < 0.5), None, "ZeroDivisionError"),
    ],
)
def test_what_cannot_be_told_is_not_tested(extra, generator, reason):
    found = finding(extra, generator=generator)
    assert found["passed"] is None and found["message"].startswith("not tested")
    assert reason in found["message"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The mesh alone")
@pytest.mark.parametrize("name", [name for name in LAWS.names() if name != "element-custom"])
def test_the_shipped_laws_are_distributed(name):
    keys = {"controller.name": name, "robots.model": "ideal"}
    keys |= {"formation.weights": "sdp"} if name == "element-dirichlet" else {}
    with started("heart-2d", keys) as simulation:
        tape = Tape(simulation.stack.law)
        for _ in range(20):
            tape.add(simulation.stack.seen)
            simulation.step()
    assert find_dependence(tape) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[2].glob("examples/laws/*.py")), ids=lambda path: path.stem
)
def test_the_examples_are_distributed(path):
    example = runpy.run_path(str(path))
    [kind] = [each for each in example.values() if isinstance(each, type)]
    keys = {"duration": 1, "robots.model": "ideal"}
    setup = prepare(load_scenario(example["SCENARIO"], keys), kind)
    assert finding_on_ideal_robots(setup)["passed"] is True


@pytest.mark.slow
def test_both_commands_tell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = ["heart-2d", "--controller", f"{__file__}:Central", "--set", "duration=1"]
    assert main(["check", *words, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["distributed"]
    assert (found["passed"], found["data"]) == (False, "links")
    assert main(["check", *words]) == 0
    assert found["message"] in capsys.readouterr().out
    assert main(["run", *words, "--ablate", "--out", "run"]) == 0
    assert f"The controller is {found['message']}." in capsys.readouterr().out
    assert json.loads(Path("run/summary.json").read_text())["ablated"]["distributed"] == found
