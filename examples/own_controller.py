"""A controller of your own: springs on relative positions, flown in the wind."""

import numpy as np

import bulletswarm as bs


class Springs:
    def __init__(self, context):
        self.points = context.formation.points
        self.stiffness = context.options.get("stiffness", 0.5)

    def __call__(self, seen):
        wanted = self.points[seen.neighbour] - self.points[seen.observer]
        stretch = (seen.relative_positions - wanted) * seen.valid[:, None]
        commands = -2.0 * seen.velocities
        np.add.at(commands, seen.observer, self.stiffness * stretch)
        return commands


if __name__ == "__main__":
    summary = bs.simulate("windy", controller=Springs).summary
    print(f"success: {summary['success']}, error: {summary['final_error']:.4f} m")
