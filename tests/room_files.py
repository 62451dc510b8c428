"""A hall with a door in a slanting wall, written as a mesh, a point cloud or an occupancy map."""

import numpy as np
import trimesh
import yaml
from PIL import Image
from scipy.spatial.transform import Rotation

from bulletswarm.physics.obstacles import ObstacleTable
from bulletswarm.scenario.loading.load import load_scenario

DOOR, DOOR_HEIGHT, HEIGHT = 0.6, 2.0, 2.6  # m
MAP = {"negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.196}


def block(size, centre, degrees=0.0):
    """A box that is turned about the world's z axis after it is placed."""
    mesh = trimesh.creation.box(size).apply_translation(centre)
    return mesh.apply_transform(
        trimesh.transformations.rotation_matrix(np.radians(degrees), (0, 0, 1))
    )


def hall(side=5.0, degrees=30.0, thickness=0.12):
    """A closed room round the origin, where a wall whose normal is at `degrees` has its door."""
    length = side / 2 / max(abs(np.cos(np.radians(degrees))), abs(np.sin(np.radians(degrees))))
    wing = (thickness, length - DOOR / 2, HEIGHT)
    lintel = (thickness, DOOR, HEIGHT - DOOR_HEIGHT)
    parts = [
        block((side, side, HEIGHT), (0, 0, HEIGHT / 2)),
        block(lintel, (0, 0, (HEIGHT + DOOR_HEIGHT) / 2), degrees),
        *(
            block(wing, (0, sign * (length + DOOR / 2) / 2, HEIGHT / 2), degrees)
            for sign in (1, -1)
        ),
    ]
    return trimesh.util.concatenate(parts)


def scan(mesh, density=1500, noise=0.004, seed=0):
    """Points at random on a mesh, `density` to the square metre."""
    points = trimesh.sample.sample_surface(mesh, int(density * mesh.area), seed=seed)[0]
    return np.random.default_rng(seed).normal(points, noise)


def plan(side=5.0, degrees=30.0, pixel=0.05):
    """The hall from above, as the image of a map whose centre is the origin."""
    ticks = np.arange(-side / 2 + pixel / 2, side / 2, pixel)
    x, y = np.meshgrid(ticks, ticks[::-1])
    normal, along, _ = axes(degrees)
    across, aside = x * normal[0] + y * normal[1], x * along[0] + y * along[1]
    walls = (np.abs(across) < 0.06) & (np.abs(aside) > DOOR / 2)
    walls |= np.maximum(np.abs(x), np.abs(y)) > side / 2 - 0.1
    return np.where(walls, 0, 254).astype(np.uint8)


def axes(degrees):
    """The wall's normal, the direction along it, and up."""
    return Rotation.from_euler("z", degrees, degrees=True).as_matrix().T


def write_map(folder, pixels, image="map.pgm", **keys):
    """Write a map of 5 cm pixels round the origin. A key that is None is left out."""
    Image.fromarray(pixels).save(folder / image)
    origin = [-0.025 * pixels.shape[1], -0.025 * pixels.shape[0], 0.0]
    metadata = {"image": image, "resolution": 0.05, "origin": origin, **MAP, **keys}
    path = folder / "map.yaml"
    path.write_text(yaml.safe_dump({key: v for key, v in metadata.items() if v is not None}))
    return path


def solids_of(path, **keys):
    """The solids that a file becomes."""
    scenario = load_scenario({"environment": {"obstacles": [{"file": path, **keys}]}})
    return ObstacleTable.of(scenario.environment).solids
