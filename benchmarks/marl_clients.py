"""Checks that TorchRL and BenchMARL work with the environments. It exits non-zero if one fails.

The first run installs them in an environment of their own in the checkout. That environment also
sees the packages of the one that runs this script, which needs the `rl` extra. Arguments choose
some of the parts, `wrappers` and `training`.
"""

import contextlib
import functools
import io
import logging
import math
import site
import subprocess
import sys
import tempfile
import traceback
import venv
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / ".venv-benchmarl"
CLIENTS = ("torchrl", "benchmarl", "torch_geometric")
SCENARIOS = ("heart-3d", "relay")  # one is released, and the other has messages
SPLIT = "carry/train"  # its four swarms differ in size
SEEDS = 2  # of the comparison

Checks = dict[str, Callable[[], None]]


def clients_python() -> Path:
    """Make the clients' environment or bring it up to date, and return its interpreter."""
    python = FOLDER / "bin" / "python"
    if not python.exists():
        venv.create(FOLDER, symlinks=True)  # pip comes with the shared packages
    shared = "".join(f"import site; site.addsitedir({each!r})\n" for each in site.getsitepackages())
    release = f"python{sys.version_info.major}.{sys.version_info.minor}"
    (FOLDER / "lib" / release / "site-packages" / "shared.pth").write_text(shared)
    # Without the pin, the newest torchvision, which BenchMARL asks for, brings another torch.
    wanted = [*CLIENTS, f"torch=={version('torch')}"]
    done = subprocess.run([python, "-m", "pip", "install", *wanted], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"Installing {', '.join(wanted)} failed:\n{done.stderr[-2000:]}")
    return python


def check_gym(scenario: str, copies: int | None = None) -> None:
    import gymnasium as gym
    from torchrl.envs import GymWrapper, check_env_specs

    name = f"bulletswarm:bulletswarm/{scenario}-v1"
    # TorchRL refuses Gymnasium's default autoreset mode, whatever the environment.
    made = gym.make_vec(name, copies, autoreset_mode="Disabled") if copies else gym.make(name)
    env = GymWrapper(made)
    check_env_specs(env)
    env.close()


def check_pettingzoo(scenario: str, seeds: int = 1, **options: bool) -> None:
    from torchrl.envs import PettingZooWrapper, check_env_specs

    import bulletswarm as bs

    for seed in range(seeds):
        robots = bs.parallel_env(scenario)
        env = PettingZooWrapper(robots, return_state=True, seed=seed, **options)
        check_env_specs(env)
        # That check draws its episode, but this seed chooses a swarm of the split.
        steps = env.rollout(3, tensordict=env.reset(seed=seed), auto_reset=False)
        assert len(steps) == 3, f"The episode of seed {seed} ended at once."
        env.close()


def wrappers() -> Checks:
    checks: Checks = {}
    for name in SCENARIOS:
        checks[f"GymWrapper, make, {name}"] = functools.partial(check_gym, name)
        checks[f"GymWrapper, make_vec, {name}"] = functools.partial(check_gym, name, 3)
        checks[f"PettingZooWrapper, {name}"] = functools.partial(check_pettingzoo, name)
    # TorchRL counts absent robots as done, which must not end the episode of the others.
    masked = functools.partial(check_pettingzoo, SPLIT, 4, use_mask=True, done_on_any=False)
    return checks | {f"PettingZooWrapper, {SPLIT}": masked}


def check_example() -> None:
    import torch

    sys.path.append(str(ROOT / "examples"))
    import benchmarl_mappo as example

    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        experiment = example.make_experiment(example.BATCH, folder)
        read = experiment.policy.in_keys
        assert read == [(example.GROUP, "observation")], f"The policy reads {read}."
        loss = experiment.losses[example.GROUP]
        assert loss.critic_network.in_keys == ["state"], "The critic does not read the true state."
        weights = dict(experiment.policy.named_parameters())
        assert any("gnns" in name for name in weights), "The policy has no graph network."
        before = {name: each.detach().clone() for name, each in weights.items()}
        experiment.run()
        same = [name for name, each in weights.items() if torch.equal(each, before[name])]
        assert not same, f"Training did not change {same}."
        runs = example.fly(experiment.policy, Path(folder, "comparison"), SEEDS)
    statuses = [run["status"] for run in runs if run["controller"] == "mappo"]
    assert statuses == ["finished"] * SEEDS, f"The policy's runs ended as {statuses}."
    assert all(math.isfinite(run["return"]) for run in runs), "A return is not finite."


def training() -> Checks:
    return {"BenchMARL's MAPPO changes its weights and flies in compare": check_example}


def passes(name: str, check: Callable[[], None]) -> bool:
    """Run a check and print its line. What the libraries print is shown only if it fails."""
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            check()
    except Exception as error:
        print(printed.getvalue()[-2000:], traceback.format_exc(), file=sys.stderr)
        print(f"FAILED  {name}: {error!r}", flush=True)
        return False
    print(f"ok      {name}", flush=True)
    return True


if __name__ == "__main__":
    parts = {part.__name__: part for part in (wrappers, training)}
    chosen = sys.argv[1:] or list(parts)
    if not set(chosen) <= set(parts):
        sys.exit(f"The parts are {' and '.join(parts)}.")
    if Path(sys.prefix).resolve() != FOLDER.resolve():
        sys.exit(subprocess.call([clients_python(), __file__, *chosen]))
    logging.disable(logging.INFO)  # TorchRL logs each check that passes
    libraries = (*CLIENTS, "tensordict", "torch", "gymnasium", "pettingzoo")
    print(", ".join(f"{name} {version(name)}" for name in libraries))
    results = [passes(name, check) for part in chosen for name, check in parts[part]().items()]
    sys.exit(not all(results))
