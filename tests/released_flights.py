"""Short flights and rollouts whose results, as released, are kept in stored/flights-N.npz.

Only public names are used, so any release can fly them. `python tests/released_flights.py N FILE`
wrote set 1 at 6a52a3c and set 2 at 45624a1. The shapes have no ties for rounding to break.
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import bulletswarm as bs

STORED = Path(__file__).parent / "stored"
SAMPLES = 6
SOLID = [
    [0, 0, 1], [1.1, 0.1, 1.2], [0.2, 1.0, 1.1], [1.2, 1.3, 1.0], [0.5, 0.6, 2.0],
    [0.55, 0.5, 1.45], [-0.6, 0.4, 1.7],
]  # fmt: skip
FLAT = [[0, 0], [1.3, 0.1], [0.2, 1.2], [1.5, 1.4], [0.8, 2.3], [-0.9, 0.8], [2.4, 0.7]]
FAULTS = {"noise": 0.01, "bias": 0.005, "delay": 0.05, "dropout": 0.1}
AIR = {"wind": [2, 0, 0], "gust": 0.5, "pushes": [{"time": 1, "force": [0, 0.05, 0]}]}
SPREADS = {"mass_spread": 0.1, "thrust_spread": 0.05, "lag_spread": 0.2}
MISSION = [
    {"action": "takeoff"},
    {"action": "form"},
    {"action": "move", "to": [2, 1]},
    {"action": "form", "formation": {"points": FLAT}},
    {"action": "land"},
]
PATH = [{"time": 3, "shift": [1, 0.5], "turn": 20, "scale": [1.1, 0.9]}]
BALL = {"shape": "sphere", "position": [0.5, -2.0, 1.4], "radius": 0.3, "velocity": [0, 0.6, 0]}
TURNED = [[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]]
LAWS = (
    *("element-translation", "element-scaling", "element-similarity", "element-green-strain"),
    *("element-affine", "displacement", "distance", "bearing", "angle", "ratio", "stress", "zero"),
    *("ppo-direct", "ppo-residual"),
)

FLIGHTS = {
    **{
        f"{model}-{interface}": {
            "formation.points": FLAT if model == "omni" else SOLID,
            "robots": {"model": model, "interface": interface},
        }
        for model in ("quadrotor", "mass", "omni", "ideal")
        for interface in ("force", "velocity")
    },
    **{law: {"controller.name": law} for law in LAWS},
    "element-dirichlet": {
        "formation": {"points": [[0, 0], [4, 0.2], [1.8, 3.5], [1.9, 1.2]], "weights": "volume"},
        "formation.leaders": [0, 1, 2],
        "controller.name": "element-dirichlet",
    },
    "material": {"controller": {"material": {"plastic": True}, "coupling": 0.5}},
    "target": {"controller.target": {"matrix": TURNED, "spread": True}},
    "own-class": {"controller.name": f"{Path(__file__)}:Springs"},
    "faults": {"sensing": FAULTS, "environment": AIR, "robots": SPREADS},
    "no-compass": {"sensing": {"compass": False, "rate": 20, "range": 1.6}},
    "binding": {"simulation.engine": "binding", "environment": AIR},
    "path": {"formation.points": FLAT, "steering.path": PATH, "sensing.delay": 0.03},
    "obstacle": {"environment.obstacles": [BALL]},
    # The fall ends just short of the floor, as contact magnifies rounding.
    "failure": {"failures": [{"robot": 6, "time": 1, "mode": "stop"}, {"robot": 4, "time": 3.6}]},
    # It ends before the descent, which that release flew unsafely.
    "mission": {"start.layout": "ground", "mission": MISSION, "duration": 9.7},
}
ROLLOUTS = {
    **{mode: {"action_mode": mode} for mode in ("direct", "residual", "gains")},
    "flat": {"scenario": "heart-2d", "overrides": {"robots.interface": "velocity"}},
    "faults": {"scenario": "windy", "neighbours": 6},
    "randomise": {"randomise": {"sensing.delay": (0, 0.1)}, "reward_weights": {"effort": 1}},
    "vector": {"num_envs": 2, "overrides": {"duration": 0.5, "sensing": FAULTS}},
}

# Each flight names its controller, as a scenario that names none may get a better one.
BASE = {"formation": {"points": SOLID}, "controller": {"name": "element-rotation"}, "seed": 3}
FIGURES = (
    *("success", "final_error", "scale", "settling_time", "tracking_error", "worst_tracking_error"),
    *("turn", "tilt_of_shape", "drift", "final_speed", "min_separation", "collisions", "effort"),
    *("actuator_effort", "jerk", "max_tilt", "saturation", "filter_activity", "count", "duration"),
)
CRAZYFLIE = {"robots.model": "crazyflie"}
UNICYCLE = {"formation.points": FLAT, "robots.model": "unicycle"}
HEADINGS = {"start.headings": [10, 75, -130, 160, -40, 100, -85]}
RADIO = {"radio": {"delay": 0.06, "dropout": 0.2}}
RING = [[i, (i + 1) % 7] for i in range(7)]
ROUND_TRIP = [
    {"action": "takeoff"},
    {"action": "form"},
    {"action": "move", "to": [1, 0.5]},
    {"action": "hold", "duration": 1},
    {"action": "land"},
]
TASKS = ("chase", "faults", "pillars", "scramble", "wake")
MOST_NUMBERS = 900  # that are kept of an observation: enough for the rows of seven robots


def own(name):
    return f"{Path(__file__)}:{name}"


FLIGHTS_2 = {
    **{
        f"crazyflie-{autopilot}-{interface}-{position}": {
            "robots": {"model": "crazyflie", "autopilot": autopilot, "interface": interface},
            "sensing.position": position,
            "formation.scale": 1.5 if position == "uwb" else 1.0,
            "limits.error": 0.15,  # so that most of them settle in time
        }
        for autopilot, interface, position in (
            ("pid", "force", "exact"),
            ("pid", "velocity", "flow"),
            ("mellinger", "force", "mocap"),
            ("mellinger", "velocity", "uwb"),
            ("lee", "force", "lighthouse"),
            ("lee", "velocity", "exact"),
            ("observer", "force", "flow"),
            ("observer", "velocity", "mocap"),
        )
    },
    "own-positioning": {"sensing.position": {"noise": 0.01, "drift": 0.01, "latency": 0.03}},
    "unicycle-force": UNICYCLE | HEADINGS,
    "unicycle-velocity": UNICYCLE | HEADINGS | {"robots.interface": "velocity"},
    "unicycle-twist": UNICYCLE
    | HEADINGS
    | {"robots.interface": "twist", "controller.name": own("Steering")},
    "mixed": {
        "formation.points": [[x, y, 0 if i < 4 else z] for i, (x, y, z) in enumerate(SOLID)],
        "robots": {"model": "crazyflie", "types": [{"model": "unicycle", "members": [0, 1, 2, 3]}]},
    },
    "shared": CRAZYFLIE | RADIO | {"sensing": {"position": "lighthouse", "neighbours": "shared"}},
    "radio-target": RADIO | {"controller.target": {"matrix": TURNED, "spread": True}},
    "outbox": RADIO | {"controller.name": own("Growing"), "sensing.graph": "ring"},
    "range": RADIO | {"sensing": {"measure": "range", "noise": 0.01}},
    "bearing": RADIO | {"sensing": {"measure": "bearing", "noise": 0.5}},
    "nearest": {"controller.name": own("Growing"), "sensing.graph": {"nearest": 3}},
    "switching": {
        "controller.name": own("Growing"),
        "sensing.graph": [{"edges": RING}, {"time": 1.5, "edges": [[j, i] for i, j in RING]}],
    },
    "complete": {"controller.name": "displacement", "sensing.graph": "complete"},
    **{
        law: {"controller.name": law}
        for law in ("element-accelerated", "element-neo-hookean", "linear")
    },
    "own-robot": {"robots.model": own("Blimp")},
    "rotor-fault": CRAZYFLIE | {"environment.rotor_faults": [{"time": 1, "robots": [1, 4]}]},
    "randomise": {"randomise": {"sensing.delay": [0, 0.1], "environment.gust": [0.2, 0.8]}},
    "path": {"formation.points": FLAT, "steering.path": PATH, "limits.tracking": 0.2},
    "obstacle": {"environment.obstacles": [BALL]},
    "failure": {"failures": [{"robot": 6, "time": 1, "mode": "stop"}]},
    "landing": {"start.layout": "ground", "mission": ROUND_TRIP},
    "landing-crazyflie": CRAZYFLIE
    | {"start.layout": "ground", "mission": ROUND_TRIP, "sensing.position": "mocap"},
    **{f"ppo-{task}": CRAZYFLIE | {"controller.name": f"ppo-{task}"} for task in TASKS},
    "policy-onnx": {"controller.name": str(STORED / "policy-1.onnx")},
    "policy-function": {},
}
ROLLOUTS_2 = {
    **{mode: {"action_mode": mode} for mode in ("direct", "residual", "gains", "rates")},
    "crazyflie-rates": {"action_mode": "rates", "overrides": CRAZYFLIE},
    "flat": {"overrides": UNICYCLE | {"robots.interface": "velocity"}, "neighbours": 3},
    "obstacle": {"overrides": {"environment.obstacles": [BALL], "sensing": FAULTS}},
    **{
        f"task-{task}": {"id": f"bulletswarm/{task}-v1", "overrides": {"duration": 2}}
        for task in TASKS
    },
    "own-task": {"task": "Climb", "reward_weights": {"climb": 2, "jerk": 0.5}},
    "vector": {"num_envs": 2, "randomise": {"sensing.delay": (0, 0.1)}},
    "robots": {"swarms": 2, "action_mode": "residual"},
    "parallel": {
        "version": 1,
        "overrides": {"failures": [{"robot": 6, "time": 0.2, "mode": "stop"}]},
    },
    "parallel-v0": {"version": 0},
    "policy-law": {"policy": "distance"},
    "policy-class": {"policy": own("Springs")},
    "policy-linear": {"policy": "linear", "overrides": {"duration": 3}},
    "policy-onnx": {"policy": "ppo-faults", "overrides": CRAZYFLIE, "neighbours": 3},
    "policy-npz": {"policy": "ppo-direct"},
    "policy-npz-v0": {"id": "bulletswarm/Formation-v0", "policy": "ppo-direct"},
}


class Springs:
    def __init__(self, task):
        self.points, self.limit = task.formation.points, task.limit

    def __call__(self, seen):
        wanted = self.points[seen.neighbour] - self.points[seen.observer]
        commands = -2.0 * seen.velocities + 0.01 * self.limit * np.sin(seen.time)
        np.add.at(commands, seen.observer, 0.5 * (seen.relative_positions - wanted))
        return commands


class Steering(Springs):
    """Drives along the part of the springs' pull that is ahead, and turns toward the rest."""

    def __call__(self, seen):
        pulls = (super().__call__(seen) + 2.0 * seen.velocities) @ [1, 1j]
        ahead = pulls * np.exp(-1j * seen.headings)
        return np.column_stack([0.3 * ahead.real, ahead.imag])


class Growing:
    """Robot 0 knows the size, and the others learn it by radio."""

    needs = frozenset({"compass"})

    def __init__(self, context):
        self.points = context.formation.points
        self.outbox = np.ones((len(self.points), 1))

    def __call__(self, seen):
        news = (seen.inbox - self.outbox[seen.observer]) * seen.received[:, None]
        np.add.at(self.outbox, seen.observer, 0.1 * news)
        self.outbox[0] = 1.3
        self.log = {"size": self.outbox[:, 0]}
        offsets = self.points[seen.neighbour] - self.points[seen.observer]
        stretch = seen.relative_positions - self.outbox[seen.observer] * offsets
        commands = -2.0 * seen.velocities
        np.add.at(commands, seen.observer, stretch * seen.valid[:, None])
        return commands

    def reference(self, time):
        return 1.3 * self.points


class Blimp:
    urdf, flies, drag = "mass", True, 0.05
    lag, max_speed, max_acceleration = 0.3, 1.0, 0.8

    def __init__(self, robots):
        self.robots, self.thrust = robots, np.zeros((robots.count, 3))

    def autopilot(self, estimate, commands):
        return self.robots.mass * commands + self.drag * estimate.velocities

    def actuators(self, truth, outputs):
        self.thrust += self.robots.period / self.lag * (outputs - self.thrust)
        righting = -8 * truth.orientations[:, :3] - 4 * truth.angular_velocities
        buoyancy = [0, 0, 9.81 * self.robots.mass]
        return self.thrust + buoyancy, self.robots.inertia * righting


def climbing_task():
    """In a function, as the release of set 1 has no `Task`."""

    class Climb(bs.Task):
        def observe(self, rows):
            return rows[:, : self.layout["rates"].stop]

        def reset(self, state, swarm):
            self.start = state.positions[swarm, :, 2].mean()

        def rewards(self, state):
            return super().rewards(state) | {"climb": state.positions[..., 2] - self.start}

        def terminated(self, state):
            return super().terminated(state) | (state.time > 0.3)

    return Climb


def toward_goal(rows):
    return 0.5 * (rows[:, bs.Task.layout["goal"]] - rows[:, bs.Task.layout["velocity"]])


def flight(name):
    run = bs.simulate(BASE | {"duration": 4}, FLIGHTS[name])
    rows = np.linspace(0, len(run.time) - 1, SAMPLES).astype(int)
    keys = ("final_error", "min_separation", "effort", "saturation", "collisions", "max_tilt")
    return {
        **{key: getattr(run, key)[rows] for key in ("positions", "commands", "energy")},
        "summary": np.array([run.summary[key] for key in keys], dtype=float),
    }


def rollout(name):
    options = {"scenario": {"formation": {"points": SOLID}}, "neighbours": 6} | ROLLOUTS[name]
    env = (gym.make_vec if "num_envs" in options else gym.make)(
        "bulletswarm/Formation-v0", **options
    )
    first, _ = env.reset(seed=5)
    actions = np.random.default_rng(0).uniform(-0.3, 0.3, (40, *env.action_space.shape))
    observations, rewards, terminated, truncated, infos = zip(*map(env.step, actions), strict=True)
    env.close()
    return {
        "observations": np.array([first, observations[-1]]),
        "rewards": np.array(rewards),
        "endings": np.array([terminated, truncated], dtype=float),
        "info": np.array([infos[-1][key] for key in sorted(infos[-1])], dtype=float),
    }


def flight_2(name):
    keys, controller = FLIGHTS_2[name], None
    if name == "policy-function":
        controller = bs.as_controller(toward_goal, action_mode="direct", version=1, per_robot=True)
    run = bs.simulate(
        BASE | ({} if "mission" in keys else {"duration": 4}), keys, controller=controller
    )
    rows = np.linspace(0, len(run.time) - 1, SAMPLES).astype(int)
    series = {
        key: getattr(run, key)
        for key in ("time", "positions", "commands", "energy", "error", "estimates")
    }
    summary = run.summary
    phases = [
        [each[key] for key in ("start", "end", "error", "separation")] for each in summary["phases"]
    ]
    return {
        **{
            key: values[rows]
            for key, values in (series | run.signals).items()
            if values is not None
        },
        "summary": named({key: summary[key] for key in FIGURES}),
        "gains": named(summary["gains"] or {}),
        "phases": np.array(phases, dtype=float),
        "missed": named(
            {f"{i}.{each['limit']}": each["time"] for i, each in enumerate(summary["missed"])}
        ),
    }


def rollout_2(name):
    """Episodes are short, so that they end and, in a vector, start again."""
    options = dict(ROLLOUTS_2[name])
    env_id, policy = options.pop("id", "bulletswarm/Formation-v1"), options.pop("policy", None)
    options["overrides"] = {"duration": 0.5} | options.get("overrides", {})
    if "Formation" in env_id:
        options["scenario"] = BASE
    if "task" in options:
        options["task"] = climbing_task()
    if "version" in options:
        return parallel_rollout(bs.parallel_env(**options))
    many = options.keys() & {"num_envs", "swarms"}
    env = (
        bs.robot_env(**options)
        if "swarms" in options
        else (gym.make_vec if many else gym.make)(env_id, **options)
    )
    random = np.random.default_rng(0)
    act = (
        bs.make_policy(env, policy)
        if policy
        else lambda _: random.uniform(-0.3, 0.3, env.action_space.shape)
    )
    observations, steps, final = [env.reset(seed=5)[0]], [], {}
    while len(steps) < 60 if many else not final:
        observation, reward, terminated, truncated, info = env.step(act(observations[-1]))
        observations.append(np.array(observation))
        steps.append(np.array([reward, terminated, truncated], dtype=float))
        if np.any(terminated | truncated):
            final = numbers(info)
    env.close()
    return {
        "observations": np.array([observations[0], observations[-1]]).reshape(2, -1)[
            :, :MOST_NUMBERS
        ],
        "steps": np.array(steps),
        "info": named(final),
    }


def parallel_rollout(env):
    agents, random, steps = env.possible_agents, np.random.default_rng(0), []
    first, _ = env.reset(seed=5)
    while env.agents:
        actions = {a: random.uniform(-0.3, 0.3, env.action_space(a).shape) for a in env.agents}
        last, *results, infos = env.step(actions)
        steps.append([[each.get(agent, np.nan) for agent in agents] for each in results])
    env.close()
    return {
        "observations": np.array([each[agent] for each in (first, last) for agent in agents[:2]]),
        "steps": np.array(steps, dtype=float),
        "info": named(numbers(infos[agents[0]])),
    }


def numbers(entry, name=""):
    """The numbers of an info, by their dotted names. Of an array, two entries are taken."""
    if isinstance(entry, np.ndarray) and entry.ndim:
        entry = dict(enumerate(entry[:: max(len(entry) // 2, 1)]))
    if isinstance(entry, dict):
        parts = (
            numbers(v, f"{name}.{k}".lstrip("."))
            for k, v in entry.items()
            if not str(k).startswith("_")
        )
        return {key: value for part in parts for key, value in part.items()}
    return {name: entry} if isinstance(entry, int | float | np.number | np.bool_) else {}


def named(figures):
    """One row with a field for each figure, so that a later release may add figures."""
    return np.array(
        tuple(np.array([*figures.values()], dtype=float)), [(key, float) for key in figures]
    )


SETS = {
    1: [*((flight, name) for name in FLIGHTS), *((rollout, name) for name in ROLLOUTS)],
    2: [*((flight_2, name) for name in FLIGHTS_2), *((rollout_2, name) for name in ROLLOUTS_2)],
}

if __name__ == "__main__":
    arrays = {
        f"{run.__name__}/{name}/{key}": values
        for run, name in SETS[int(sys.argv[1])]
        for key, values in run(name).items()
    }
    with open(sys.argv[2], "xb") as file:
        np.savez_compressed(file, **arrays)
