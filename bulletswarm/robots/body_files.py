"""Loads a robot's URDF, and warns of what it says that is not simulated."""

from contextlib import suppress
from pathlib import Path

from bulletswarm.errors import warn
from bulletswarm.formats.read.documents.text import read_text
from bulletswarm.robots.settings import Robots
from bulletswarm.robots.urdf import RigidBody, read_body


def load_body(path: Path, settings: Robots, gravity: float) -> tuple[str, RigidBody]:
    """Read `robots.urdf`, or else the file. Returns text that needs no other file, and the body."""
    text = settings.urdf or read_text(path)
    if not settings.urdf and "<mesh" in text:
        from bulletswarm.formats.read.urdf.hulls import with_hulls  # slow to import

        text = with_hulls(text, path)
    body = read_body(
        text, "robots.urdf" if settings.urdf else str(path), stored=bool(settings.urdf)
    )
    # A run loads its robot again from the stored text. The same words are shown only once.
    source = "robots.urdf" if settings.urdf and str(path) != settings.model else path
    for sentence in body.left_out:
        warn(f"{source}: {sentence}")
    if body.properties:
        values = _as_actuators(body.properties, body.mass * gravity)
        unset = [key for key in values if getattr(settings.actuators, key) is None]
        keys = ", ".join(f"{key} = {values[key]:.4g}" for key in unset)
        remedy = f" To fly its rotors, give robots.actuators {keys}." if keys else ""
        warn(f"{source}: its <properties> are left out ({', '.join(body.properties)}).{remedy}")
    return text, body


def _as_actuators(properties: dict[str, str], weight: float) -> dict[str, float]:
    """The values of `robots.actuators` that a quadrotor's <properties> stand for."""
    given = {}
    for name, text in properties.items():
        with suppress(ValueError):
            given[name] = float(text)
    values = {
        "max_thrust": given.get("thrust2weight", 0) * weight / 4,
        "arm": given.get("arm", 0),
        "rotor_radius": given.get("prop_radius", 0),
        "yaw_torque": given.get("km", 0) / given["kf"] if given.get("kf") else 0,
    }
    return {key: value for key, value in values.items() if value > 0}
