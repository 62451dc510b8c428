"""Writers of Skybrush shows, for tests."""

import base64
import json
import zipfile


def pack(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def skyc_members(drones, **others):
    """A .skyc file's members, with each object in a drone's settings in a document of its own."""
    members = {}
    entries = []
    for drone in drones:
        settings = dict(drone)
        for key, value in drone.items():
            if isinstance(value, dict):
                member = f"drones/{drone['name']}/{key}.json"
                members[member] = json.dumps({"version": 1} | value)
                settings[key] = {"$ref": f"./{member}#"}
        entries.append({"type": "generic", "settings": settings})
    members["show.json"] = json.dumps({"version": 1, "swarm": {"drones": entries}} | others)
    return members


def hop(name, x, y=0):
    """A drone that climbs 2 m in 4 s, stays for 4 s, and lands in 4 s."""
    points = [[time, [x, y, z], []] for time, z in ((0, 0), (4, 2), (8, 2), (12, 0))]
    return {"name": name, "home": [x, y, 0], "trajectory": {"points": points}}


def ticks(count):
    """A whole number in LEB128."""
    return [count] if count < 128 else [count % 128 + 128, *ticks(count // 128)]


def program(*code):
    return {"data": base64.b64encode(bytes(code)).decode()}
