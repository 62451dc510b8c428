"""A folder for Crazyswarm: a polynomial trajectory for each robot, and the set-up that matches."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.interpolate import BSpline, CubicHermiteSpline, make_lsq_spline
from scipy.special import factorial

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.formats.export.setups import crazyswarm_robots, write_setups
from bulletswarm.formats.export.trajectories import Trajectories
from bulletswarm.formats.read.slots import GROUND_HEIGHT
from bulletswarm.geometry.shapes import nearest_gaps
from bulletswarm.storage.kinds import CRAZYSWARM_EXPORT
from bulletswarm.storage.results import atomic_folder

DEGREE = 7
TOLERANCE = 0.009  # m; a millimetre of the promised centimetre is kept for other evaluators
_REPEATS = DEGREE - 2  # of each inner knot, which leaves two derivatives continuous
_GRID_RATE = 96  # Hz, at least, so that the fit is also held between the run's samples
_SHORTEST = 8  # grid steps in a piece
_LENGTHS = np.unique(np.geomspace(_SHORTEST, 2**14, 200).round().astype(int))
_END_WEIGHT = 100.0
_LEVER = 0.6  # m; a heading is fitted as an arc of this radius, on which a centimetre is under 1°
_MOST_NAMED = 8  # start headings in a note

# The firmware's TRAJECTORY_MEMORY_SIZE, over a piece of 33 floats.
MEMORY_PIECES = 4096 // (33 * 4)
UPLOAD_PIECES = MEMORY_PIECES // 2  # one half is flown while the other is written
_FARTHEST = 2000.0  # m; beyond, single precision is coarser than a quarter of a millimetre
_LAUNCH_GAP = 0.17  # m, a little over a Brushless's width
_HEADER = ",".join(
    ["duration", *(f"{axis}^{n}" for axis in ("x", "y", "z", "yaw") for n in range(DEGREE + 1))]
)
_BACKEND = (
    "This schedule needs Crazyswarm 2's C++ backend (backend:=cpp). Its cflib backend writes every "
    "upload at address 0, over the part in flight."
)


@dataclass(frozen=True)
class Pieces:
    """Few polynomial pieces that follow a sampled path, smooth up to acceleration."""

    spline: BSpline  # of x, y, z, and any heading times `_LEVER`
    breaks: Floats  # (P + 1,) s

    def between(self, start: float, end: float) -> Floats:
        """The pieces between two times, (P, 33): duration, then ascending x, y, z and yaw terms."""
        inner = self.breaks[(self.breaks > start) & (self.breaks < end)]
        # Crazyswarm 1 cannot load a file with one row.
        breaks = np.concatenate([[start], inner if len(inner) else [(start + end) / 2], [end]])
        fitted = _coefficients(self.spline, breaks).transpose(1, 2, 0)
        coefficients = np.zeros((len(fitted), 4, DEGREE + 1))
        coefficients[:, : fitted.shape[1]] = fitted
        coefficients[:, 3] /= _LEVER
        return np.column_stack([np.diff(breaks), coefficients.reshape(len(breaks) - 1, -1)])


def fit_pieces(
    time: Floats, positions: Floats, velocities: Floats, headings: Floats | None
) -> Pieces | None:
    """Fit pieces to one robot's path (T, 3) and headings (T,). None if it jumps too wildly.

    Breaks go where a lone polynomial can reach no farther. One least-squares spline then joins
    the pieces, and those that miss are halved. Joining costs some accuracy, so a few margins are
    tried and the fewest pieces kept.
    """
    if headings is not None:
        positions = np.column_stack([positions, _LEVER * headings])
        velocities = np.column_stack([velocities, _LEVER * np.gradient(headings, time)])
    path = CubicHermiteSpline(time, positions, velocities)
    coarsest = max(
        round(np.median(np.diff(time)) * _GRID_RATE), -(-2 * _SHORTEST // (len(time) - 1)), 2
    )
    for parts in (coarsest, 4 * coarsest, 16 * coarsest):
        grid = np.interp(np.arange((len(time) - 1) * parts + 1) / parts, np.arange(len(time)), time)
        points = path(grid)
        best = None
        for margin in (1.2, 1.0, 0.8, 0.6, 0.45):
            breaks = _greedy_breaks(points, margin * TOLERANCE)
            if best and len(breaks) >= len(best.breaks):
                break
            pieces = _join(grid, points, breaks)
            if pieces and (not best or len(pieces.breaks) < len(best.breaks)):
                best = pieces
        if best:
            return best
    return None


def _greedy_breaks(points: Floats, tolerance: float) -> Ints:
    """Find the indices of breaks, each as far from the last as one polynomial can follow."""
    breaks = [0]
    last = len(points) - 1
    while breaks[-1] < last:
        start = breaks[-1]
        low, high = 0, min(int(np.searchsorted(_LENGTHS, last - start)), len(_LENGTHS) - 1)
        while low < high:
            middle = (low + high + 1) // 2
            # The last piece borrows earlier samples, so that every length is one of a few.
            end = min(start + _LENGTHS[middle], last)
            stretch = points[max(end - _LENGTHS[middle], 0) : end + 1]
            basis = _basis(len(stretch))
            misses = stretch - basis @ (basis.T @ stretch)
            fits = np.einsum("sd,sd->s", misses, misses).max() <= tolerance**2
            low, high = (middle, high) if fits else (low, middle - 1)
        breaks.append(min(start + int(_LENGTHS[low]), last))
    if len(breaks) > 2 and last - breaks[-2] < _SHORTEST:
        breaks[-2] = last - _SHORTEST
        if breaks[-2] - breaks[-3] < _SHORTEST:
            del breaks[-2]
    return np.array(breaks)


def _join(grid: Floats, points: Floats, breaks: Ints) -> Pieces | None:
    """Fit one spline with these breaks, and halve the pieces that miss. None if that fails."""
    weights = np.ones(len(grid))
    weights[[0, 1, -2, -1]] = _END_WEIGHT  # keeps the position and velocity at both ends
    while True:
        repeats = np.full(len(breaks), _REPEATS)
        repeats[[0, -1]] = DEGREE + 1
        spline = make_lsq_spline(grid, points, np.repeat(grid[breaks], repeats), DEGREE, weights)
        misses = np.linalg.norm(_as_flown(spline, grid, breaks) - points, axis=1)
        worst = np.maximum.reduceat(misses, breaks[:-1])
        if worst.max() <= TOLERANCE:
            return Pieces(spline, grid[breaks])
        # A miss spills into the neighbours, so only the worst of a run of pieces is halved.
        worst[np.diff(breaks) < 2 * _SHORTEST] = 0
        around = np.pad(worst, 1)
        halved = worst >= np.maximum(np.maximum(around[:-2], around[2:]), TOLERANCE)
        if not halved.any():
            return None
        middles = np.array([(start + end) // 2 for start, end in pairwise(breaks)])
        breaks = np.union1d(breaks, middles[halved])


def _as_flown(spline: BSpline, grid: Floats, breaks: Ints) -> Floats:
    """Evaluate the pieces by Horner's rule in single precision, as the Crazyflie does."""
    coefficients = _coefficients(spline, grid[breaks]).astype(np.float32)
    counts = np.diff(breaks)
    counts[-1] += 1
    elapsed = (grid - np.repeat(grid[breaks[:-1]], counts)).astype(np.float32)[:, None]
    values = np.zeros((len(grid), coefficients.shape[2]), np.float32)
    for power in coefficients[::-1]:
        values = values * elapsed + np.repeat(power, counts, axis=0)
    return values


def _coefficients(spline: BSpline, breaks: Floats) -> Floats:
    """The pieces' ascending coefficients, (8, P, 3 or 4), in the time since each began."""
    return np.array([spline(breaks[:-1], power) / factorial(power) for power in range(DEGREE + 1)])


@lru_cache(maxsize=2 * len(_LENGTHS))
def _basis(count: int) -> Floats:
    """Orthonormal polynomials on `count` even steps."""
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), DEGREE))[0]


def write_crazyswarm(path: Path, run: Trajectories, overwrite: bool) -> list[str]:
    """Write the trajectories and both set-up files. Returns notes for the user."""
    drones, remarks = crazyswarm_robots(run)
    notes = run.cautions() + remarks
    names = drones.names
    time = run.time - run.time[0]
    positions = run.positions
    if np.abs(positions[..., :2]).max() > _FARTHEST:
        origin = np.append(positions[0, :, :2].mean(axis=0).round(), 0)
        positions = positions - origin
        notes.append(
            f"x and y are measured from ({origin[0]:.0f}, {origin[1]:.0f}) m, because the "
            "Crazyflie's single precision cannot hold a centimetre that far out."
        )
    with atomic_folder(
        path, CRAZYSWARM_EXPORT, overwrite, [f"{name}.csv" for name in names]
    ) as folder:
        fits = []
        for robot, name in enumerate(names):
            headings = None if run.headings is None else run.headings[:, robot]
            pieces = fit_pieces(time, positions[:, robot], run.velocities[:, robot], headings)
            if pieces is None:
                raise InputError(
                    f"Cannot write {path}: the path of robot {robot} jumps, or is too far out, "
                    "for polynomials to follow within 1 cm. Export it as csv instead."
                )
            fits.append(pieces)
            _write_pieces(folder / f"{name}.csv", pieces.between(0, time[-1]))
        launch = positions[0].copy()
        launch[launch[:, 2] >= GROUND_HEIGHT, 2] = 0
        write_setups(folder, drones, launch)
        most = max(2, *(len(pieces.breaks) - 1 for pieces in fits))
        if most > MEMORY_PIECES:
            notes.append(_write_uploads(folder, names, fits, most))
        else:
            notes.append(
                f"The longest trajectory has {most} of the {MEMORY_PIECES} pieces that fit in a "
                "Crazyflie's trajectory memory."
            )
        if run.has_lights:
            notes.append(_write_lights(folder / "lights", names, time, run.levels))
    gap = nearest_gaps(launch[:, :2]).min()
    if gap < _LAUNCH_GAP:
        notes.append(
            f"Two initial positions in crazyflies.yaml are only {gap:.2f} m apart on the floor. "
            "Move them apart, and fly those robots to their first positions one at a time."
        )
    if run.headings is not None:
        notes += _start_heading_notes(names, run.headings[0])
    return [*notes, "Positions are absolute: start the trajectories with relative=False."]


def _start_heading_notes(names: list[str], headings: Floats) -> list[str]:
    """Say where the drones have to face at the start, unless that is along x."""
    degrees = np.degrees(headings).round().astype(int).tolist()
    if not any(degrees):
        return []
    each = [f"{name} {angle}°" for name, angle in zip(names, degrees, strict=True)]
    listed = ", ".join(each[:_MOST_NAMED])
    if len(set(degrees)) == 1:
        listed = f"all {degrees[0]}°"
    elif len(each) > _MOST_NAMED:
        listed += ", and the others as the first yaw^0 of their files, in radians"
    return [
        "Crazyswarm's set-up files hold no heading. Before the start, turn the drones to face, "
        f"anticlockwise from x: {listed}."
    ]


def _write_pieces(path: Path, pieces: Floats) -> None:
    np.savetxt(path, pieces, "%.15g", ",", header=_HEADER, comments="")


def _write_lights(folder: Path, names: list[str], time: Floats, levels: Floats) -> str:
    """Write a row for each change of each robot's colour. Returns a note for the user."""
    folder.mkdir()
    for robot, name in enumerate(names):
        changes = np.diff(levels[:, robot], axis=0, prepend=-1).any(axis=1)
        rows = np.column_stack([time, levels[:, robot]])[changes]
        header = "time,red,green,blue"
        np.savetxt(folder / f"{name}.csv", rows, "%.10g,%d,%d,%d", header=header, comments="")
    return (
        "A trajectory holds no colours, so the folder lights has each drone's changes, in seconds "
        "and from 0 to 255. Your script has to send them to the drones."
    )


def _write_uploads(folder: Path, names: list[str], fits: list[Pieces], most: int) -> str:
    """Cut every trajectory at the same times, so that one broadcast starts each part."""
    cuts = [0.0]
    end = fits[0].breaks[-1]
    while cuts[-1] < end:
        cuts.append(min(fit.breaks[fit.breaks > cuts[-1]][:UPLOAD_PIECES][-1] for fit in fits))
    # In the header's line, so that whatever skips that still reads the rest.
    schedule = [f"folder start_s duration_s trajectory_id piece_offset  # {_BACKEND}"]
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
        f"leaves {np.diff(cuts)[:-1].min():.1f} s for that. {_BACKEND}"
    )
