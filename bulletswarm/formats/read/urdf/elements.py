"""Parses a URDF, and reads the numbers and the poses of its elements."""

from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError


def parse_robot(text: str) -> Element:
    """The root element. Tags in its own namespace, as Drake writes one, get their plain names."""
    if "<!ENTITY" in text:
        raise InputError("it declares XML entities; write their values out")
    try:
        robot = ElementTree.fromstring(text.lstrip("\ufeff \t\r\n"))
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML ({error}); correct that line") from None
    namespace = robot.tag.removesuffix("robot")
    if namespace.endswith("}"):
        for element in robot.iter():
            element.tag = element.tag.removeprefix(namespace)
    return robot


def numbers(element: Element, name: str, count: int, default: str = "") -> tuple[float, ...]:
    """Read an attribute that holds `count` numbers."""
    text = element.get(name, default)
    try:
        values = tuple(float(word) for word in text.split())
    except ValueError:
        values = ()
    if len(values) != count or not all(abs(value) < 1e6 for value in values):
        wanted = "one number" if count == 1 else f"{count} numbers"
        remedy = "expand the xacro file first" if "$" in text else f"write {wanted}, in SI units"
        raise InputError(f'<{element.tag}> has {name}="{text[:40]}"; {remedy}')
    return values


def child(element: Element, tag: str) -> Element:
    """The first child with this tag, which has to be there."""
    found = element.find(tag)
    if found is None:
        raise InputError(f"a <{element.tag}> has no <{tag}>; add one")
    return found


def origin_pose(element: Element) -> Floats:
    """The 4 × 4 pose that an element's <origin> gives."""
    pose = np.eye(4)
    origin = element.find("origin")
    if origin is not None:
        pose[:3, :3] = Rotation.from_euler("xyz", numbers(origin, "rpy", 3, "0 0 0")).as_matrix()
        pose[:3, 3] = numbers(origin, "xyz", 3, "0 0 0")
    return pose
