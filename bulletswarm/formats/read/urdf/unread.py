"""Finds what a URDF says that one rigid body, made of primitives, leaves out."""

from collections import Counter
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from bulletswarm.formats.read.documents.text import excerpt

# The children and the attributes that are read, by tag. Those of other tags are not looked at.
_CHILDREN = {
    "robot": {"link", "joint", "material", "properties"},
    "link": {"inertial", "collision", "visual"},
    "inertial": {"origin", "mass", "inertia"},
    "collision": {"origin", "geometry", "material"},
    "visual": {"origin", "geometry", "material"},
    "geometry": {"box", "cylinder", "sphere", "mesh"},
    # What says how a joint moves goes with the warning that it is welded.
    "joint": {"origin", "parent", "child", "axis", "limit", "dynamics", "calibration", "mimic"},
}
_ATTRIBUTES = {
    "origin": {"xyz", "rpy"},
    "inertia": {"ixx", "iyy", "izz", "ixy", "ixz", "iyz"},
    "box": {"size"},
    "cylinder": {"radius", "length"},
    "sphere": {"radius"},
}
_ONCE = {"inertial", "origin", "mass", "inertia", "geometry"}


def unread_parts(robot: Element) -> Iterator[str]:
    """Yield a sentence for each kind of thing that is left out, but for the <properties>."""
    joints = robot.findall("joint")
    if moving := [excerpt(j.get("name", "")) for j in joints if j.get("type", "fixed") != "fixed"]:
        yield f"a robot is one rigid body, so its moving joints are welded: {', '.join(moving)}."
    names = Counter(link.get("name", "") for link in robot.findall("link"))
    if repeated := [excerpt(name) for name, times in names.items() if times > 1]:
        yield f"of links that share a name, only the last is read: {', '.join(repeated)}."
    if others := dict.fromkeys(_unread_under(robot)):
        yield (
            "only masses, primitives and colours are read, so this is left out: "
            f"{', '.join(others)}. Motors and drag are set in robots.actuators."
        )
    meshes = robot.findall("link/visual/geometry/mesh")
    if files := dict.fromkeys(excerpt(mesh.get("filename", "")) for mesh in meshes):
        yield f"visual meshes are not drawn: {', '.join(files)}."


def _unread_under(element: Element) -> Iterator[str]:
    """Yield the name of each element and attribute that is not read, at any depth."""
    for name in element.attrib:
        if element.tag in _ATTRIBUTES and name not in _ATTRIBUTES[element.tag]:
            yield f"{name} of <{element.tag}>"
    seen: set[str] = set()
    for each in element if element.tag in _CHILDREN else ():
        if each.tag not in _CHILDREN[element.tag]:
            yield f"<{each.tag.rpartition('}')[2]}>"
        elif seen and (element.tag == "geometry" or each.tag in seen & _ONCE):
            yield f"a further <{each.tag}> in one <{element.tag}>"
        else:
            seen.add(each.tag)
            yield from _unread_under(each)
