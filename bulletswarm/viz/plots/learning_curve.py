"""The picture of a training."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bulletswarm.viz import style

Curve = Sequence[Sequence[float]]  # rows of robot-steps and a value


def save_learning_curve(
    path: Path,
    title: str,
    episodes: str,
    rewards: Curve,
    returns: Curve,
    references: Mapping[str, float],
) -> None:
    """Plot the returns of these `episodes` beside the training rewards, with `references` level."""
    with style.styled_figure(9, 3.6, layout="constrained") as figure:
        figure.suptitle(style.one_line(title, 80), x=0.01, ha="left", weight="bold")
        tested, trained = figure.subplots(1, 2, sharex=True)
        steps, values = np.transpose(returns)
        tested.plot(steps / 1e6, values, marker="o", ms=4, label="policy")
        looks = (style.MUTED, ":"), (style.GOOD, "--")
        for (name, value), (color, dashes) in zip(references.items(), looks, strict=False):
            tested.axhline(value, color=color, ls=dashes, lw=1, label=name)
        tested.set(title=style.one_line(f"On {episodes}", 46), ylabel="mean return")
        tested.legend()
        steps, values = np.transpose(rewards)
        trained.plot(steps / 1e6, values, marker="o" if len(steps) == 1 else "")
        trained.set(title="In training, with exploration", ylabel="mean reward per step")
        for axes in (tested, trained):
            axes.set_xlabel("robot-steps (millions)")
        style.save_figure(figure, path)
