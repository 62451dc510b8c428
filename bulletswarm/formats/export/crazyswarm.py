"""A folder for Crazyswarm: a polynomial trajectory for each robot, and the set-up that matches."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import yaml
from scipy.spatial import KDTree

from bulletswarm.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.files import atomic_folder
from bulletswarm.formats.export.polynomials import DEGREE, Pieces, fit_pieces
from bulletswarm.formats.export.trajectories import Trajectories
from bulletswarm.formats.read.slots import GROUND_HEIGHT
from bulletswarm.outputs import CRAZYSWARM

# The firmware's TRAJECTORY_MEMORY_SIZE, over a piece of 33 floats.
MEMORY_PIECES = 4096 // (33 * 4)
UPLOAD_PIECES = MEMORY_PIECES // 2  # one half is flown while the other is written
_LAST_ID = 255  # Crazyswarm takes the last byte of the radio address for the robot's number
_FARTHEST = 2000.0  # m; beyond, single precision is coarser than a quarter of a millimetre
_LAUNCH_GAP = 0.15  # m, a little over a Crazyflie's width
_HEADER = ",".join(
    ["duration", *(f"{axis}^{n}" for axis in ("x", "y", "z", "yaw") for n in range(DEGREE + 1))]
)
_PREFACE = "# Written by bulletswarm. Set the radio addresses and types to those of your robots.\n"
_ROBOT_TYPE = {
    "motion_capture": {
        "tracking": "librigidbodytracker",
        "marker": "default_single_marker",
        "dynamics": "default",
    },
    "big_quad": False,
    "battery": {"voltage_warning": 3.8, "voltage_critical": 3.7},
}
# The high-level commander, the Kalman filter and Mellinger's controller.
_FIRMWARE = {"commander": {"enHighLevel": 1}, "stabilizer": {"estimator": 2, "controller": 2}}


def write_crazyswarm(path: Path, run: Trajectories, overwrite: bool) -> list[str]:
    notes = run.cautions()
    names, ids = _identities(run)
    if run.names and names != run.names:
        notes.append(f"Robots are renamed {names[0]} to {names[-1]}, in order, as ROS requires.")
    if run.count > _LAST_ID:
        notes.append(
            f"Crazyswarm's robot numbers end at {_LAST_ID}. Use Crazyswarm 2, and address these "
            f"{run.count} robots by name."
        )
    time, positions = run.time - run.time[0], run.positions
    if np.abs(positions[..., :2]).max() > _FARTHEST:
        origin = np.append(positions[0, :, :2].mean(axis=0).round(), 0)
        positions = positions - origin
        notes.append(
            f"x and y are measured from ({origin[0]:.0f}, {origin[1]:.0f}) m, because the "
            "Crazyflie's single precision cannot hold a centimetre that far out."
        )
    with atomic_folder(path, CRAZYSWARM, overwrite, [f"{name}.csv" for name in names]) as folder:
        fits = []
        for robot, name in enumerate(names):
            pieces = fit_pieces(time, positions[:, robot], run.velocities[:, robot])
            if pieces is None:
                raise InputError(
                    f"Cannot write {path}: the path of robot {robot} jumps, or is too far out, "
                    "for polynomials to follow within 1 cm. Export it as csv instead."
                )
            fits.append(pieces)
            _write_pieces(folder / f"{name}.csv", pieces.between(0, time[-1]))
        launch = positions[0].copy()
        launch[launch[:, 2] >= GROUND_HEIGHT, 2] = 0
        _write_setups(folder, names, ids, launch)
        most = max(2, *(len(pieces.breaks) - 1 for pieces in fits))
        if most > MEMORY_PIECES:
            notes.append(_write_uploads(folder, names, fits, most))
        else:
            notes.append(
                f"The longest trajectory has {most} of the {MEMORY_PIECES} pieces that fit in a "
                "Crazyflie's trajectory memory."
            )
    gap = KDTree(launch[:, :2]).query(launch[:, :2], 2)[0][:, 1].min()
    if gap < _LAUNCH_GAP:
        notes.append(
            f"Two initial positions in crazyflies.yaml are only {gap:.2f} m apart on the floor. "
            "Move them apart, and fly those robots to their first positions one at a time."
        )
    return [
        *notes,
        "Positions are absolute: start the trajectories with relative=False. The radio "
        "addresses in crazyflies.yaml are placeholders.",
    ]


def _identities(run: Trajectories) -> tuple[list[str], list[int]]:
    """The run's names and Crazyflie numbers where they are usable, or else cf1, cf2 and so on."""
    given = run.names or []
    numbered = [re.fullmatch(r"(?:cf)?([0-9]{1,4})", name) for name in given]
    ids = [int(match[1]) for match in numbered if match]
    if len(set(ids)) != run.count or max(ids) > _LAST_ID:
        ids = list(range(1, run.count + 1))
    # "all" is the name under which Crazyswarm 2 addresses every robot.
    usable = {
        name.lower() for name in given if re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9]){0,60}", name)
    }
    return (given if len(usable - {"all"}) == run.count else [f"cf{n}" for n in ids]), ids


def _write_pieces(path: Path, pieces: Floats) -> None:
    with_yaw = np.pad(pieces, ((0, 0), (0, DEGREE + 1)))
    np.savetxt(path, with_yaw, "%.15g", ",", header=_HEADER, comments="")


def _write_setups(folder: Path, names: list[str], ids: list[int], launch: Floats) -> None:
    places = launch.round(4).tolist()
    robots = {
        name: {
            "enabled": True,
            "uri": f"radio://0/80/2M/{0xE7E7E7E700 + number:X}",
            "initial_position": place,
            "type": "cf21",
        }
        for name, number, place in zip(names, ids, places, strict=True)
    }
    second = {
        "fileversion": 3,
        "robots": robots,
        "robot_types": {"cf21": _ROBOT_TYPE},
        "all": {
            "firmware_logging": {"enabled": False},
            "firmware_params": _FIRMWARE,
            "reference_frame": "world",
            "broadcasts": {"num_repeats": 15, "delay_between_repeats_ms": 1},
        },
    }
    first = {
        "crazyflies": [
            {"id": number, "channel": 80, "initialPosition": place, "type": "default"}
            for number, place in zip(ids, places, strict=True)
        ]
    }
    for name, setup in (("crazyflies.yaml", second), ("allCrazyflies.yaml", first)):
        text = yaml.safe_dump(setup, sort_keys=False, default_flow_style=None)
        (folder / name).write_text(_PREFACE + text, encoding="ascii")


def _write_uploads(folder: Path, names: list[str], fits: list[Pieces], most: int) -> str:
    """Cut every trajectory at the same times, so that one broadcast starts each part."""
    cuts, end = [0.0], fits[0].breaks[-1]
    while cuts[-1] < end:
        cuts.append(min(fit.breaks[fit.breaks > cuts[-1]][:UPLOAD_PIECES][-1] for fit in fits))
    schedule = ["folder start_s duration_s trajectory_id piece_offset"]
    for index, (start, stop) in enumerate(pairwise(cuts)):
        part = folder / f"upload-{index + 1:0{max(len(str(len(cuts))), 2)}}"
        part.mkdir()
        for name, fit in zip(names, fits, strict=True):
            _write_pieces(part / f"{name}.csv", fit.between(start, stop))
        half = index % 2
        schedule.append(f"{part.name} {start:.6f} {stop - start:.6f} {half} {half * UPLOAD_PIECES}")
    (folder / "upload-schedule.txt").write_text("\n".join(schedule) + "\n", encoding="ascii")
    return (
        f"The run does not fit in a Crazyflie's trajectory memory: it needs up to {most} pieces, "
        f"and {MEMORY_PIECES} fit. Do not upload the whole trajectories. Stream them, or use the "
        f"{len(cuts) - 1} consecutive parts in the upload-* folders: write each to the half of the "
        "memory given in upload-schedule.txt while the part before it flies. The shortest part "
        f"leaves {np.diff(cuts)[:-1].min():.1f} s for that."
    )
