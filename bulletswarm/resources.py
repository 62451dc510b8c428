"""The folders of the shipped robots, scenarios and policies, and the names in them."""

from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries both folders inside the package; a checkout has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "envs").is_dir() else _PACKAGE.parent

URDF_DIR = _ROOT / "urdf"
SCENARIO_DIR = _ROOT / "envs"
SUITE_DIR = SCENARIO_DIR / "suite"
POLICY_DIR = _PACKAGE / "policies"


def shipped_scenarios() -> list[str]:
    return sorted(path.stem for path in SCENARIO_DIR.glob("*.toml"))


def suite_tasks() -> list[str]:
    return sorted(path.stem for path in SUITE_DIR.glob("*.toml"))


@cache
def shipped_policies(suffix: str = ".npz") -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in POLICY_DIR.glob(f"*{suffix}")))
