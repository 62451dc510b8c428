"""Policies that were trained elsewhere: ONNX files and Stable-Baselines3 models."""

import json
import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bulletswarm.control import LAWS
from bulletswarm.control.policies import observation, observation_v0
from bulletswarm.control.policies.networks import NOTE, Network, read_onnx, read_sb3
from bulletswarm.control.policies.observation_v0 import USUAL_NEIGHBOURS
from bulletswarm.control.policies.runner import Actor, EnvSpec, PolicyRunner, PolicySpec
from bulletswarm.control.spec import ControllerSpec
from bulletswarm.core.arrays import Floats
from bulletswarm.core.user_code import load_object
from bulletswarm.errors import InputError, refuse_newer_format, suggest, warn
from bulletswarm.sensing.readings import share_of

NOTE_FORMAT = 1  # of an environment's note on its action space, which a policy's file may keep
_OPTIONS = (
    *("version", "action_mode", "neighbours", "messages"),
    *("task", "frames", "padding", "normaliser"),
)
_PADDINGS = ("zero", "reset")  # as Gymnasium names those of SB3's and of its own stacked frames
_NO_NOTE = (
    " The file has no note of its environment, so give any other settings than the usual as "
    "options, as in [neighbours=3,messages=2,frames=4]."
)


class _NetworkWithMemory:
    """A network with its memory of each sample: the last observations, and any states."""

    def __init__(self, network: Network, samples: int, frames: int, repeats_first: bool) -> None:
        self._network = network
        self._repeats_first = repeats_first
        self._frames = np.zeros((samples, frames, network.inputs // frames), np.float32)
        self._states = [np.zeros((samples, *shape), np.float32) for shape in network.states]
        self._fresh = np.ones(samples, dtype=bool)
        normaliser = network.normaliser
        size = math.prod(normaliser.shape) if normaliser else 0
        if normaliser and size not in (network.inputs, self._frames.shape[2]):
            raise InputError(
                f"{normaliser.path} normalises observations of another size than its model takes."
            )
        # A wrapper may normalise each frame, or the whole stack.
        self._of_stack = normaliser if size == network.inputs else None
        self._of_frame = None if self._of_stack else normaliser

    def act(self, rows: Floats) -> Floats:
        frames, fresh = self._frames, self._fresh
        latest = rows.reshape(len(frames), -1)
        frames[:, :-1] = frames[:, 1:]
        frames[:, -1] = self._of_frame(latest) if self._of_frame else latest
        frames[fresh, :-1] = frames[fresh, -1:] if self._repeats_first else 0.0
        for state in self._states:
            state[fresh] = 0.0
        fresh[:] = False
        stacked = frames.reshape(len(frames), -1)
        stacked = self._of_stack(stacked) if self._of_stack else stacked
        actions, self._states = self._network.run(stacked, self._states)
        return actions

    def reset(self, worlds: int, world: int) -> None:
        self._fresh[share_of(world, worlds, len(self._fresh))] = True


def note_of(runner: PolicyRunner, task: str | None) -> str:
    """Write the note of an environment. `task` names a class with an observation of its own."""
    context, env_spec = runner.stack.law.context, runner.env_spec
    keys = {
        "version": env_spec.version,
        "action_mode": env_spec.action_mode,
        "neighbours": runner.width,
    }
    if runner.messages:
        keys["messages"] = runner.messages
    keys |= {"law": context.settings.name, "interface": context.interface, "task": task}
    return json.dumps({"format": NOTE_FORMAT, **keys})


def load_network(
    spec: ControllerSpec, options: Mapping[str, Any], count: int, dimension: int
) -> PolicySpec:
    """Load a network for `count` robots. `options` outrank the file's note, and that its sizes."""
    name = spec.name
    path = spec.file
    is_model = spec.kind == "sb3"
    assert path is not None
    known = _OPTIONS if is_model else _OPTIONS[:-1]
    for key in options:
        if key not in known:
            raise InputError(f"{name} has no option '{key}'. {suggest(key, known)}")
    network = read_sb3(path, options.get("normaliser")) if is_model else read_onnx(path)
    noted = _read_note(path, network.note)
    if not is_model and noted.get("task") and "task" not in options:  # the file may name no code
        raise InputError(f"{name} observes as {noted['task']} does. Add [task=FILE.py:Class].")
    keys = noted | dict(options)
    observe = load_object(str(keys["task"]))().observe if keys.get("task") else None
    messages = EnvSpec(messages=keys.get("messages", 0)).messages or 0
    longest_command = 4 if count > 2 else dimension  # for a pair, 4 numbers may be two commands
    whole = network.outputs % count == 0 and network.inputs % count == 0
    robots = count if whole and network.outputs - messages > longest_command else 1
    by_size = "rates" if network.outputs == (4 + messages) * robots else "direct"
    version, neighbours = keys.get("version"), keys.get("neighbours")
    frames = keys.get("frames")
    padding = keys.get("padding", "reset" if len(network.shape) > 1 else "zero")
    divides = type(frames) is int and frames > 0 and network.inputs % frames == 0
    if frames is not None and not divides:
        raise InputError(f"{name}: its {network.inputs} inputs are not {frames!r} equal frames.")
    if padding not in _PADDINGS:
        raise InputError(f"{name} has no padding {padding!r}. {suggest(str(padding), _PADDINGS)}")
    if not (observe or messages) and None in (version, neighbours):
        size = network.inputs // robots // (frames or 1)
        version, neighbours = _fit_row(name, size, keys, count, dimension)
        if neighbours is None:  # no row fits, so the outputs tell no action mode either
            by_size = "direct"
    version = 1 if version is None else version
    mode = keys.get("action_mode", by_size)
    env_spec = EnvSpec(version, mode, neighbours, observe, messages=messages)

    def make_actor(runner: PolicyRunner) -> Actor:
        row, action = runner.row_size, runner.action_size
        together = count if network.outputs == count * action else 1  # robots in a sample
        # A note says what one frame is, so a multiple of that is several.
        stacked = frames or (max(network.inputs // (together * row), 1) if noted else 1)
        if network.inputs != stacked * together * row or network.outputs != together * action:
            raise InputError(
                f"{name} takes {network.inputs} numbers and gives {network.outputs}. Here each of "
                f"{count} robots observes {row} and, in action mode '{env_spec.action_mode}', "
                f"takes {action}. A policy for a whole swarm fits only that many robots; one "
                "from robot_env fits any number in a shape of its dimension."
                + ("" if noted else _NO_NOTE)
            )
        if stacked > 1 and network.shape[-1] == stacked != row:
            raise InputError(
                f"{name} takes its {stacked} frames on the last axis of {network.shape}. Export it "
                "with the frames before the numbers of each, as Gymnasium stacks them."
            )
        interface = runner.stack.law.context.interface
        if noted.get("interface", interface) != interface:
            warn(
                f"{name} was trained on the {noted['interface']} interface, and its actions mean "
                f"something else on {interface}. Set robots.interface to '{noted['interface']}'"
            )
        worlds = runner.stack.worlds
        actor = _NetworkWithMemory(network, worlds * count // together, stacked, padding == "reset")
        return Actor(actor.act, partial(actor.reset, worlds))

    law = noted.get("law")
    builds_on_law = not env_spec.commands_all and isinstance(law, str) and law in LAWS
    return PolicySpec(name, env_spec, make_actor, law if builds_on_law else None)


def _fit_row(
    name: str, size: int, keys: Mapping[str, Any], count: int, dimension: int
) -> tuple[Any, Any]:
    """Find the version and the number of neighbours, where `keys` lack them, from a row's size."""
    version, neighbours = keys.get("version"), keys.get("neighbours")
    empty = observation_v0.row_size(dimension, 0)
    layouts = {  # the size of a robot's own part and of a neighbour's, and the usual neighbours
        1: (observation.OWN_SIZE, observation.NEIGHBOUR_SIZE, observation.NEIGHBOURS),
        0: (empty, observation_v0.row_size(dimension, 1) - empty, USUAL_NEIGHBOURS[dimension]),
    }

    def fits(length: int) -> dict[int, int]:
        """The neighbours in a row of this length, by version."""
        found = {k: divmod(length - own, each) for k, (own, each, _) in layouts.items()}
        return {
            k: number
            for k, (number, rest) in found.items()
            if number > 0 and not rest and version in (None, k) and neighbours in (None, number)
        }

    def usual(length: int) -> dict[int, int]:
        return {k: number for k, number in fits(length).items() if number == layouts[k][2]}

    found = usual(size) or fits(size)
    if len(found) > 1:
        raise InputError(f"{name} fits both versions. Add [version=0] or [version=1].")
    fitted = next(iter(found.items()), (version, neighbours))
    if usual(size) or (found and neighbours) or "frames" in keys:
        return fitted
    # Stacked frames can have the size of one row with many neighbours.
    stacks = [frames for frames in range(2, size) if size % frames == 0]
    sure = [frames for frames in stacks if usual(size // frames)]
    possible = sure or [frames for frames in stacks if found and 1 in fits(size // frames)]
    if possible:
        problem = (
            f"{name} has no note of its environment, and its {size} inputs for a robot may be "
            f"{possible[0]} stacked frames. If so, add [frames={possible[0]}]. If they are one "
            "row, "
        )
        options = f"add [version={fitted[0]},neighbours={fitted[1]}]"
        if not found:
            raise InputError(problem + "give its [version=…,neighbours=…], or its [task=…].")
        if sure or min(found.values()) >= max(count, USUAL_NEIGHBOURS[dimension] + 1):
            raise InputError(f"{problem}{options}.")
        warn(f"{problem}as is assumed, {options}")
    return fitted


def _read_note(path: Path, text: str | None) -> dict[str, Any]:
    try:
        note = dict(json.loads(text or "{}"))
    except (TypeError, ValueError):
        raise InputError(f"{path}: its note '{NOTE}' is damaged. Export it again.") from None
    refuse_newer_format(path, "policy", note.get("format"), NOTE_FORMAT)
    return note
