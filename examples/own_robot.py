"""A robot type of your own: a blimp with slow fans, which floats upright."""

import numpy as np

import bulletswarm as bs


class Blimp:
    urdf, flies, drag = "mass", True, 0.05  # the body of the shipped `mass`
    lag, max_speed, max_acceleration = 0.3, 1.0, 0.8

    def __init__(self, robots):
        self.robots, self.thrust = robots, np.zeros((robots.count, 3))

    def autopilot(self, estimate, commands):
        if self.robots.interface == "velocity":
            commands = (commands - estimate.velocities) / self.lag
        return self.robots.mass * commands + self.drag * estimate.velocities

    def actuators(self, truth, outputs):
        self.thrust += self.robots.period / self.lag * (outputs - self.thrust)
        buoyancy = [0, 0, 9.81 * self.robots.mass]
        righting = -8 * truth.orientations[:, :3] - 4 * truth.angular_velocities
        return self.thrust + buoyancy, self.robots.inertia * righting


if __name__ == "__main__":
    summary = bs.simulate("heart-3d", {"robots.model": f"{__file__}:Blimp"}).summary
    print(f"success: {summary['success']}, error: {summary['final_error']:.4f} m")
