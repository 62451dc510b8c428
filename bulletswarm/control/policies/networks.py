"""Reads a network from an ONNX file or from a Stable-Baselines3 model."""

import math
import pickle
import warnings
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, import_extra, temporary_filters
from bulletswarm.limits import MAX_FILE_BYTES
from bulletswarm.storage.files import read_bytes

NOTE = "bulletswarm"  # the attribute of an action space, and the entry of an ONNX file's metadata
_NORMALISERS = ("{}_vecnormalize.pkl", "{}.pkl", "vecnormalize.pkl", "vec_normalize.pkl")
_ONNX_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64}
States = list[Floats]  # a recurrent network's memory, with the batch on each array's first axis


class Normaliser(NamedTuple):
    """A saved `VecNormalize`."""

    path: Path
    shape: tuple[int, ...]
    apply: Callable[[Floats], Floats]

    def __call__(self, batch: Floats) -> Floats:
        return self.apply(batch.reshape(-1, *self.shape)).reshape(batch.shape)


class Network(NamedTuple):
    """A loaded network, with its sizes and the note of its environment."""

    run: Callable[[Floats, States], tuple[Floats, States]]  # from (B, inputs) to (B, outputs)
    shape: tuple[int, ...]  # of one input
    outputs: int
    states: Sequence[tuple[int, ...]]  # the shape of each state of one input
    note: str | None
    normaliser: Normaliser | None = None

    @property
    def inputs(self) -> int:
        return math.prod(self.shape)


def normaliser_of(model: Path) -> Path | None:
    """The saved `VecNormalize` beside a model, under the names that SB3 and its zoo use."""
    checkpoint = model.stem.rsplit("_", 2)  # as CheckpointCallback names it
    names = [name.format(model.stem) for name in _NORMALISERS]
    names.insert(0, "_".join([checkpoint[0], "vecnormalize", *checkpoint[1:]]) + ".pkl")
    places = [*(model.with_name(name) for name in names), model.with_suffix("") / names[3]]
    return next((path for path in places if path.is_file()), None)


class _Port(NamedTuple):
    """An input of an ONNX network."""

    name: str
    dtype: Any
    axis: int | None  # of the batch; None if it takes a single sample
    shape: tuple[int, ...]  # of one sample

    def fed(self, batch: Floats) -> Floats:
        """Lay out a batch, whose samples are on its first axis, as the network takes it."""
        shaped = batch.reshape(-1, *self.shape).astype(self.dtype, copy=False)
        return shaped[0] if self.axis is None else np.moveaxis(shaped, 0, self.axis).copy()

    def taken(self, output: Floats) -> Floats:
        """Undo `fed`."""
        return output[None] if self.axis is None else np.moveaxis(output, self.axis, 0)


def read_onnx(path: Path) -> Network:
    """Read a network whose first input and output are the observation and the action.

    Any other input is a state, whose next value is the next output of that shape.
    """
    data = read_bytes(path, MAX_FILE_BYTES)
    runtime = import_extra("onnxruntime", "onnx", "An ONNX policy")
    settings = runtime.SessionOptions()
    settings.intra_op_num_threads, settings.log_severity_level = 1, 4
    try:  # by its path, as an exporter may put the weights in a file beside it
        session = runtime.InferenceSession(path, settings, providers=["CPUExecutionProvider"])
        note = session.get_modelmeta().custom_metadata_map.get(NOTE)
        names = [each.name for each in session.get_outputs()]
    except Exception as error:
        cause = str(error).rpartition(" : ")[2].strip() if data else "it is empty"
        raise InputError(f"{path}: this is no sound ONNX file ({cause}).") from None
    ports, size = _ports_of(path, session.get_inputs())
    blanks = {port.name: port.fed(np.zeros((size or 2, *port.shape))) for port in ports}
    try:
        first, *others = session.run(names, blanks)
    except Exception as error:
        raise InputError(f"{path}: the network does not run: {error}") from None
    wanted = names[:1]
    candidates = zip(names[1:], others, strict=True)
    for port in ports[1:]:
        fitting = (name for name, each in candidates if each.shape == blanks[port.name].shape)
        if (name := next(fitting, None)) is None:
            raise InputError(
                f"{path}: no output gives the next value of the input '{port.name}'. Export the "
                "states as outputs after the action, in the order of their inputs."
            )
        wanted.append(name)

    def once(arrays: Sequence[Floats]) -> list[Floats]:
        feed = {port.name: port.fed(each) for port, each in zip(ports, arrays, strict=True)}
        actions, *states = session.run(wanted, feed)
        return [actions.reshape(len(arrays[0]), -1), *map(_Port.taken, ports[1:], states)]

    def run(batch: Floats, states: States) -> tuple[Floats, States]:
        step = size or len(batch)
        rows = np.resize(np.arange(len(batch)), (math.ceil(len(batch) / step), step))  # all whole
        parts = [once([each[chosen] for each in (batch, *states)]) for chosen in rows]
        actions, *states = (np.concatenate(each)[: len(batch)] for each in zip(*parts, strict=True))
        return actions, states

    return Network(
        run, ports[0].shape, first.size // (size or 2), [p.shape for p in ports[1:]], note
    )


def _ports_of(path: Path, inputs: Sequence[Any]) -> tuple[list[_Port], int | None]:
    """Describe a network's inputs, and find the size of its batch if that is fixed."""
    shape = inputs[0].shape if inputs else []
    is_batched = len(shape) > 1
    size = 1 if not is_batched else shape[0] if isinstance(shape[0], int) else None
    ports: list[_Port] = []
    for given in inputs:
        axes = [k for k, n in enumerate(given.shape) if n == size or not isinstance(n, int)]
        if ports and size and size > 1 and len(set(axes) - {len(given.shape) - 1}) > 1:
            raise InputError(
                f"{path}: the state '{given.name}' has shape {tuple(given.shape)}, so its batch "
                f"of {size} could be on either of two axes. Export it with a batch of 1, or with "
                "a dynamic batch axis."
            )
        axis = axes[0] if axes and is_batched else None
        sample = tuple(n for k, n in enumerate(given.shape) if k != axis)
        is_whole = sample and all(isinstance(n, int) for n in sample)
        if is_whole and given.type in _ONNX_TYPES and (axis is not None or size == 1):
            ports.append(_Port(given.name, _ONNX_TYPES[given.type], axis, sample))
    if not ports or len(ports) < len(inputs):
        raise InputError(
            f"{path}: a policy takes the observation, as floats of shape (batch, size), and then "
            "any states, as floats of which only the batch varies. Wrap any other network in a "
            "function for as_controller."
        )
    return ports, size


def read_sb3(path: Path, normaliser: Any) -> Network:
    """Read an SB3 model. It is unpickled, so its files can run any code."""
    read_bytes(path, MAX_FILE_BYTES)
    import_extra("stable_baselines3", "rl", "An SB3 model")
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        zipfile.ZipFile(path).close()
        with temporary_filters():
            warnings.simplefilter("ignore")  # about schedules from another Python, which go unused
            data, parameters, _ = load_from_zip_file(path, device="cpu")
        spaces = (data["observation_space"], data["action_space"])
        options = data["policy_kwargs"]
        options = options | ({"use_sde": True} if data.get("use_sde") else {})
        policy = data["policy_class"](*spaces, lambda _: 0.0, **options)
        policy.load_state_dict(parameters["policy"])
        shape = tuple(spaces[0].shape)
        outputs = math.prod(spaces[1].shape)
    except Exception as error:
        raise InputError(
            f"{path}: this is no Stable-Baselines3 model with a Box for observations and actions "
            f"({type(error).__name__}: {error})."
        ) from None
    lstm = getattr(policy, "lstm_actor", None)
    normalised = _was_normalised(data) if normaliser is None else normaliser

    def run(batch: Floats, states: States) -> tuple[Floats, States]:
        given = tuple(np.ascontiguousarray(each.swapaxes(0, 1)) for each in states) or None
        actions, later = policy.predict(batch.reshape(-1, *shape), given, deterministic=True)
        return actions, [each.swapaxes(0, 1) for each in later or ()]

    return Network(
        run,
        shape,
        outputs,
        [(lstm.num_layers, lstm.hidden_size)] * 2 if lstm else [],
        getattr(spaces[1], NOTE, None),
        _read_normaliser(path, normaliser) if normalised else None,
    )


def _was_normalised(data: dict[str, Any]) -> bool:
    """Whether a model was trained behind VecNormalize, by the last observations that it saved.

    An off-policy model always keeps a raw observation, whose first number is constant.
    """
    raw = data.get("_last_original_obs")
    seen = data.get("_last_obs", ())
    return raw is not None and ("buffer_size" not in data or raw.flat[0] != np.ravel(seen)[0])


def _read_normaliser(model: Path, given: Any) -> Normaliser:
    path = Path(str(given)) if given else normaliser_of(model)
    if path is None:
        raise InputError(
            f"{model} was trained behind VecNormalize. Save that beside it as vecnormalize.pkl, "
            "or name it with [normaliser=FILE]."
        )
    data = read_bytes(path, MAX_FILE_BYTES)
    try:
        wrapper = pickle.loads(data)
        return Normaliser(path, tuple(wrapper.observation_space.shape), wrapper.normalize_obs)
    except Exception as error:
        raise InputError(f"{path}: this is no saved VecNormalize ({error}).") from None
