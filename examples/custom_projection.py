"""An energy of your own: the swarm may turn about the vertical, but has to stay level."""

import numpy as np

import bulletswarm as bs


def nearest_yaw(deformations):
    """The nearest rotation about z to each matrix of a stack (E, 3, 3)."""
    f = deformations
    angles = np.arctan2(f[:, 1, 0] - f[:, 0, 1], f[:, 0, 0] + f[:, 1, 1])
    turns = np.tile(np.eye(3), (len(f), 1, 1))
    turns[:, 0, 0] = turns[:, 1, 1] = np.cos(angles)
    turns[:, 1, 0], turns[:, 0, 1] = np.sin(angles), -np.sin(angles)
    return turns


if __name__ == "__main__":
    law = {"name": "element-custom", "projection": f"{__file__}:nearest_yaw"}
    run = bs.simulate("heart-3d", {"controller": law})
    tilt = np.ptp(run.positions[-1, :6, 2])
    print(f"error: {run.summary['final_error']:.1e} m; the heart is level to {tilt:.1e} m")
