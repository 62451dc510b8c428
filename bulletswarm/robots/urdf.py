"""Reads a URDF as one rigid body."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from xml.etree.ElementTree import Element

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.urdf.elements import child, numbers, origin_pose, parse_robot
from bulletswarm.formats.read.urdf.unread import unread_parts
from bulletswarm.geometry.poses import quaternion_of

MAX_SHAPES = 16  # in one PyBullet body
_GREY = (0.6, 0.6, 0.6, 1.0)
# Products of inertia, as shares of the geometric mean of the two moments that they couple
_NOTABLE_INERTIA_PRODUCT = 0.02
_MAX_INERTIA_PRODUCT = 0.2
# Tags that may stand for links. A property is harmless until it is used, and is refused there.
_XACRO = re.compile(r"<(xacro:(?!(?:property|arg)[\s/>])[\w.-]+|(?:\w+:)?(?:macro|insert_block)\b)")
_SIZE_ATTRIBUTES = {
    "box": {"size": 3},
    "cylinder": {"radius": 1, "length": 1},
    "sphere": {"radius": 1},
}


@dataclass(frozen=True, eq=False)
class Primitive:
    """A primitive, placed in the body frame. A cylinder's axis is its own z."""

    name: str
    kind: str  # box, cylinder or sphere; the floor is a plane
    size: tuple[float, ...]  # m: three sides; radius and length; radius
    position: Floats  # (3,)
    rotation: Floats  # (3, 3)
    color: tuple[float, ...] = _GREY  # RGBA

    @cached_property
    def quaternion(self) -> list[float]:
        """The rotation as xyzw."""
        return quaternion_of(self.rotation)

    def reach(self, directions: Floats) -> Floats:
        """The extent of the shape from the body's origin along each unit vector (K, 3)."""
        local = np.abs(directions @ self.rotation)
        centre = directions @ self.position
        if self.kind == "box":
            return centre + local @ self.size / 2
        if self.kind == "cylinder":
            radius, length = self.size
            return centre + radius * np.hypot(local[:, 0], local[:, 1]) + length / 2 * local[:, 2]
        return centre + self.size[0]


@dataclass(frozen=True, eq=False)
class RigidBody:
    """All links of a URDF welded together, with the origin at their centre of mass."""

    mass: float  # kg
    inertia: tuple[float, ...]  # kg·m², about x, y and z
    collisions: tuple[Primitive, ...]
    visuals: tuple[Primitive, ...]
    left_out: tuple[str, ...]  # a sentence for each thing that the URDF says in vain
    properties: dict[str, str]  # of the <properties> that gym-pybullet-drones adds; not used

    def reach(self, directions: Floats) -> float:
        """The collision shape's largest extent along any of the unit vectors (K, 3)."""
        return max(float(shape.reach(directions).max()) for shape in self.collisions)

    @cached_property
    def radius(self) -> float:
        """The largest horizontal extent of the collision shape, in m."""
        angles = np.radians(np.arange(0, 360, 0.25))
        return round(self.reach(np.stack([np.cos(angles), np.sin(angles), 0 * angles], 1)), 5)

    @cached_property
    def bound(self) -> float:
        """The radius of a ball round the origin that holds the collision shape, in m."""
        return float(np.hypot(self.radius, self.reach(np.array([[0.0, 0, 1], [0, 0, -1]]))))


def read_body(text: str, source: str, *, stored: bool = False) -> RigidBody:
    """Parse URDF text. Joints are held at zero, and visual meshes are left out.

    `stored` text may be a record's, which has to open as it was flown.
    """
    try:
        if macro := _XACRO.search(re.sub(r"(?s)<!--.*?(-->|\Z)", "", text)):
            fault = f"it has a <{macro[1]}>; expand the xacro file first"
            if not stored:
                raise InputError(fault)
            warn(f"{source}: {fault}. The links in it are left out")
        return _weld(parse_robot(text))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _link_poses(robot: Element) -> list[tuple[Element, Floats]]:
    """Each link with its 4 × 4 pose in the root link's frame."""
    links = {link.get("name"): link for link in robot.findall("link")}
    if robot.tag != "robot" or not links:
        raise InputError("it has no <robot> with a <link>; give a URDF file")
    joints: dict[str | None, list[tuple[str | None, Floats]]] = {}
    for joint in robot.findall("joint"):
        parent, attached = (child(joint, end).get("link") for end in ("parent", "child"))
        joints.setdefault(parent, []).append((attached, origin_pose(joint)))
    children = {name for attached in joints.values() for name, _ in attached}
    placed = [(name, np.eye(4)) for name in links if name not in children][:1]
    for name, pose in placed:
        placed.extend((below, pose @ origin) for below, origin in joints.pop(name, []))
    if joints or len(placed) != len(links) or {name for name, _ in placed} != set(links):
        raise InputError("its joints do not join the links into one tree; check their link names")
    return [(links[name], pose) for name, pose in placed]


def _shapes(robot: Element, links: list[tuple[Element, Floats]], tag: str) -> list[Primitive]:
    """The links' `collision` or `visual` primitives, in the root link's frame."""
    palette = {material.get("name"): material for material in robot.findall("material")}
    shapes = []
    for link, link_pose in links:
        for element in link.findall(tag):
            form = next((g for g in child(element, "geometry") if g.tag in _SIZE_ATTRIBUTES), None)
            if form is None and tag == "visual":
                continue
            if form is None:
                raise InputError(
                    f"link '{link.get('name')}' collides as a shape that is not read; "
                    "use boxes, cylinders and spheres that enclose it"
                )
            attributes = _SIZE_ATTRIBUTES[form.tag].items()
            size = tuple(side for name, count in attributes for side in numbers(form, name, count))
            if min(size) <= 0:
                raise InputError(f"a <{form.tag}> has a size of {min(size):g}; make it positive")
            pose = link_pose @ origin_pose(element)
            name = element.get("name", link.get("name", ""))
            color = _color(element, palette)
            shapes.append(Primitive(name, form.tag, size, pose[:3, 3], pose[:3, :3], color))
    return shapes


def _color(element: Element, palette: dict[str | None, Element]) -> tuple[float, ...]:
    material = element.find("material")
    if material is not None and material.find("color") is None:
        material = palette.get(material.get("name"))
    color = None if material is None else material.find("color")
    return _GREY if color is None else numbers(color, "rgba", 4)


def _mass_properties(links: list[tuple[Element, Floats]]) -> tuple[float, Floats, Floats]:
    """The total mass, the centre of mass, and the inertia tensor about it."""

    def of_point(mass: float, offset: Floats) -> Floats:
        return mass * (offset @ offset * np.eye(3) - np.outer(offset, offset))

    total = 0.0
    moment = np.zeros(3)
    tensor = np.zeros((3, 3))
    for link, link_pose in links:
        inertial = link.find("inertial")
        if inertial is None:
            continue
        (mass,) = numbers(child(inertial, "mass"), "value", 1)
        if mass < 0:
            raise InputError(f"link '{link.get('name')}' has a negative mass; correct it")
        inertia = child(inertial, "inertia")
        pose = link_pose @ origin_pose(inertial)
        names = [["i" + min(a, b) + max(a, b) for b in "xyz"] for a in "xyz"]
        own = np.array([[numbers(inertia, name, 1, "0")[0] for name in row] for row in names])
        total += mass
        moment += mass * pose[:3, 3]
        tensor += pose[:3, :3] @ own @ pose[:3, :3].T + of_point(mass, pose[:3, 3])
    if total <= 0:
        raise InputError("it has no mass; give a link an <inertial> with <mass> and <inertia>")
    return total, moment / total, tensor - of_point(total, moment / total)


def _weld(robot: Element) -> RigidBody:
    """Join all links into one body, and refuse one that is not physical."""
    links = _link_poses(robot)
    mass, centre, tensor = _mass_properties(links)
    moments = np.diag(tensor)
    if moments.min() <= 0 or 2 * moments.max() > 1.1 * moments.sum():
        raise InputError(
            f"no body has the moments of inertia {moments}; make ixx, iyy and izz "
            "positive, and none larger than the sum of the other two"
        )
    product = np.abs(np.triu(tensor, 1) / np.sqrt(np.outer(moments, moments))).max()
    if product > _MAX_INERTIA_PRODUCT:
        raise InputError(
            "its principal axes of inertia are far from x, y and z; "
            "check ixy, ixz and iyz, and model it with z up and x forward"
        )
    collisions, visuals = (
        tuple(replace(s, position=s.position - centre) for s in _shapes(robot, links, tag))
        for tag in ("collision", "visual")
    )
    if not collisions:
        raise InputError("it has no <collision>; add a box, cylinder or sphere that encloses it")
    if len(collisions) > MAX_SHAPES:
        raise InputError(f"it has more than {MAX_SHAPES} <collision> shapes; merge some")
    left_out = list(unread_parts(robot))
    if product > _NOTABLE_INERTIA_PRODUCT:
        left_out.append(
            f"its products of inertia, up to {product:.0%} of the moments, are left out."
        )
    properties = {k: v for each in robot.findall("properties") for k, v in each.attrib.items()}
    return RigidBody(mass, tuple(moments.tolist()), collisions, visuals, (*left_out,), properties)
