"""Add a body of your own through PyBullet: a ball that is dropped on a quadrotor."""

import gymnasium as gym
import pybullet

import bulletswarm as bs

with gym.make("bulletswarm/heart-3d-v1", overrides={"simulation.engine": "binding"}) as env:
    policy = bs.make_policy(env)
    observation, info = env.reset(seed=0)  # each reset empties the world
    client, robot = env.unwrapped.client, env.unwrapped.bodies[6]
    (x, y, z), _ = pybullet.getBasePositionAndOrientation(robot, client)
    shape = pybullet.createCollisionShape(pybullet.GEOM_SPHERE, 0.03, physicsClientId=client)
    ball = pybullet.createMultiBody(0.005, shape, -1, (x, y, z + 0.1), physicsClientId=client)
    for _ in range(48):
        observation, _, _, _, info = env.step(policy(observation))
        if pybullet.getContactPoints(ball, robot, physicsClientId=client):
            print(f"the ball lands on robot 6 at {info['time']:.2f} s")
            break
