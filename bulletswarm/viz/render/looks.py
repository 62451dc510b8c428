"""The styles of a film: what colour everything has, and what is left out."""

from dataclasses import dataclass

import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, suggest
from bulletswarm.viz import style
from bulletswarm.viz.playback import Moment
from bulletswarm.viz.style import rgb

_UPHILL = np.array([0.4, 0.25, 1.0])  # a ramp runs this way, so that it crosses level shapes too


@dataclass(frozen=True, eq=False)
class Look:
    """The colours and options of one style."""

    sky: Floats
    # Levels of 255 that the floor, its thin lines and its bold lines each add to the sky's colour.
    # They are the same in each channel, as unequal steps show as bands of colour.
    floor: tuple[float, float, float]
    shadow: float  # how dark it is, in 0..1
    ink: Floats
    muted: Floats
    bad: Floats
    leader: Floats
    push: Floats
    glass: Floats  # of obstacles
    strain: Colormap
    ramp: Colormap  # for robots that were given no colours
    distinct: bool = False  # a small swarm's robots have the colours of their curves in plots
    glows: bool = False  # robots are lamps, and the mesh shows only where it is strained
    dashes: bool = False  # compressed edges are dashed, which survives greyscale

    def strain_colors(self, strain: Floats) -> Floats:
        """The colour of each strain, (M, 3) in 0..1."""
        return style.strain_colors(strain, self.strain)

    def robot_colors(self, moment: Moment) -> Floats:
        """The robots' colours, (N, 3) in 0..1. A ramp over the swarm brings out its shape."""
        given = moment.mesh.colors if moment.lights is None else moment.lights
        count = len(moment.positions)
        if given is not None or (self.distinct and count <= len(style.PALETTE)):
            colors = style.robot_colors(count, given)
        else:
            heights = moment.followed @ _UPHILL
            spread = max(3.6 * heights.std(), 1e-6)
            shares = (moment.positions @ _UPHILL - heights.mean()) / spread + 0.5
            colors = self.ramp(np.clip(shares, 0, 1))[:, :3]
        return colors if self.glows else style.on_light(colors)


def _ramp(*colors: str) -> Colormap:
    return LinearSegmentedColormap.from_list("", colors, N=255)


LOOKS = {
    "day": Look(
        sky=rgb("#f8fbfe"), floor=(-16, -20, -36), shadow=0.5,
        ink=rgb(style.INK), muted=rgb(style.MUTED), bad=rgb(style.BAD), leader=rgb(style.LEADER),
        push=rgb("#c4179c"), glass=rgb("#a9bbd3"), strain=style.STRAIN_COLORS,
        ramp=_ramp("#4a2fa8", "#1f62c4", "#0b93a0", "#1c9a52"), distinct=True,
    ),
    "night": Look(
        sky=rgb("#04060f"), floor=(7, 9, 17), shadow=0.4,
        ink=rgb("#e6ecf7"), muted=rgb("#8794ab"), bad=rgb("#ff5560"), leader=rgb("#ffc23d"),
        push=rgb("#ffffff"), glass=rgb("#3a4a6b"),
        strain=_ramp("#2f7bff", "#45b5ff", "#7f8aa3", "#ffa03a", "#ff3b3b"),
        ramp=_ramp("#12d8ff", "#3d6bff", "#b13dff", "#ff2f92", "#ffa62b"), glows=True,
    ),
    # Blue and orange stay apart for colour-blind readers, and these two differ in lightness too.
    "paper": Look(
        sky=rgb("#ffffff"), floor=(0, -20, -36), shadow=0.22,
        ink=rgb("#000000"), muted=rgb("#555555"), bad=rgb("#b2182b"), leader=rgb("#000000"),
        push=rgb("#000000"), glass=rgb("#c4c4c4"),
        strain=_ramp("#08306b", "#2f78bd", "#a4a4a4", "#f0962e", "#d95300"),
        ramp=_ramp("#566578", "#566578"), dashes=True,
    ),
}  # fmt: skip


def look_named(name: str) -> Look:
    """Find a style by its name, and refuse an unknown one."""
    if not isinstance(name, str) or name not in LOOKS:
        raise InputError(f"Unknown style '{name}'. {suggest(str(name), tuple(LOOKS))}")
    return LOOKS[name]
