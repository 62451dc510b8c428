"""`bulletswarm list`."""

import tomllib

from bulletswarm.cli.console import print_rows
from bulletswarm.resources import SCENARIO_DIR, shipped_policies, shipped_scenarios


def command() -> None:
    """Name the shipped scenarios, controllers, robots and shapes."""
    from bulletswarm.control import LAWS
    from bulletswarm.geometry.shapes import SHAPES
    from bulletswarm.robots import ROBOT_TYPES

    print("Scenarios")
    print_rows((name, _description(name)) for name in shipped_scenarios())
    elements = [name for name in LAWS if name.startswith("element-")]
    sections = {
        "Element laws": elements,
        "Baselines": [name for name in LAWS if name not in elements],
        "Learned policies": shipped_policies(),
        "Robots": ROBOT_TYPES,
        "Interfaces": ("force", "velocity"),
        "Shapes, for formation.shape": SHAPES,
    }
    for title, names in sections.items():
        print(f"{title}\n  {', '.join(names)}")


def _description(name: str) -> str:
    return tomllib.loads((SCENARIO_DIR / f"{name}.toml").read_text("utf-8"))["description"]
