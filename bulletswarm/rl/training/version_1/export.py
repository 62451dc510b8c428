"""Writes the actor as an ONNX file."""

import io
import warnings
from pathlib import Path

import onnx
import torch

from bulletswarm.control.policies.networks import NOTE
from bulletswarm.errors import temporary_filters
from bulletswarm.rl.training.version_1.network import Actor
from bulletswarm.rl.vector import RobotVectorEnv


def write_onnx(actor: Actor, robots: RobotVectorEnv, path: Path) -> None:
    """Write the network from any number of rows to their actions, with the environment's note."""
    file = io.BytesIO()
    names = {"input_names": ["rows"], "output_names": ["actions"]}
    axes = {"rows": {0: "robots"}, "actions": {0: "robots"}}
    rows = torch.zeros(2, robots.batch.row_size)
    with temporary_filters():
        warnings.simplefilter("ignore")  # about tracing, which the newer exporter takes 20 s over
        torch.onnx.export(actor, (rows,), file, dynamo=False, dynamic_axes=axes, **names)
    model = onnx.load_from_string(file.getvalue())
    onnx.helper.set_model_props(model, {NOTE: getattr(robots.single_action_space, NOTE)})
    onnx.save(model, path)
