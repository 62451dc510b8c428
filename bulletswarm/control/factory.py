"""From a controller's name to the controller."""

from bulletswarm.control.catalogue import LAW_NAMES, make_law
from bulletswarm.control.drivers import Driver, LawDriver, UserDriver, ZeroDriver
from bulletswarm.control.plugins import load_object
from bulletswarm.control.task import Controller, Task
from bulletswarm.errors import InputError, suggest

# Any affine image of the shape satisfies these laws, so leaders have to choose one.
LED_LAWS = ("element-dirichlet", "element-affine", "stress")


def controller_names() -> list[str]:
    return [*LAW_NAMES, "zero"]


def make_driver(task: Task, user_class: type[Controller] | None = None) -> Driver:
    name = task.settings.name or ""
    if user_class is not None:
        return UserDriver(task, user_class)
    if name == "zero":
        return ZeroDriver(task)
    if name in LAW_NAMES:
        law = make_law(
            name,
            task.formation,
            task.settings,
            leaders=task.leaders,
            scale_band=task.scale_band,
            period=task.period,
            copies=task.copies,
        )
        return LawDriver(task, law)
    if ":" in name:
        return UserDriver(task, load_object(name))
    raise InputError(
        f"controller.name: unknown controller '{name}'. {suggest(name, controller_names())} "
        "A policy file or module:Class works too."
    )
