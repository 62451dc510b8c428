"""Kernels that draw smooth-edged solids and lines with depth.

A picture is (H, W) uint32 with red in the lowest byte. Points are homogeneous pixels
(x·depth, y·depth, depth), with y down. `nearness` (2, H, W) holds 1 / depth of the nearest obstacle
and of the nearest robot, and `cover` (2, H, W) how much of each pixel they fill. A robot hides what
lies behind it; an obstacle only dims it.
"""

import math

import numpy as np

from bulletswarm.arrays import Floats, Ints
from bulletswarm.kernels import kernel

OBSTACLES, ROBOTS = 0, 1  # layers
_DIMMING = 0.5  # share that an obstacle hides of what is behind it
_NEAR = 1e-3  # m
_BAND = 16  # rows of samples held at once
# A pixel has eight rows of samples, with one sample each, at these places across it.
_ACROSS = np.array([5, 1, 7, 3, 0, 4, 2, 6]) / 8 + 1 / 16
_ACROSS_FOUR = np.array([1, 3, 0, 2]) / 4 + 1 / 8


@kernel(allocates=True)
def _blend(under: int, over: int, alpha: float) -> int:
    weight = int(alpha * 256 + 0.5)
    rest = 256 - weight
    red_blue = ((under & 0xFF00FF) * rest + (over & 0xFF00FF) * weight + 0x800080) >> 8
    green = ((under & 0xFF00) * rest + (over & 0xFF00) * weight + 0x8000) >> 8
    return (red_blue & 0xFF00FF) | (green & 0xFF00)


@kernel(allocates=True)
def _pixel(coordinate: float, size: int) -> int:
    """The first whole pixel at or past `coordinate`, kept within 0..size even for NaN."""
    return math.ceil(min(coordinate, float(size))) if coordinate > 0 else 0


@kernel(allocates=True)
def _project(
    vertices: Floats, transform: Floats, points: Floats
) -> tuple[float, float, float, float]:
    """Fill `points` (V, 4) with homogeneous pixels and plain y. Returns the bounds in x, then y."""
    left, right, top, bottom, behind = np.inf, -np.inf, np.inf, -np.inf, 0
    for v in range(len(vertices)):
        for axis in range(3):
            value = transform[axis, 3]
            for k in range(3):
                value += transform[axis, k] * vertices[v, k]
            points[v, axis] = value
        x, y = points[v, 0] / points[v, 2], points[v, 1] / points[v, 2]
        points[v, 3] = y
        left, right = min(left, x), max(right, x)
        top, bottom = min(top, y), max(bottom, y)
        behind += points[v, 2] <= _NEAR
    if behind == 0:
        return left, right, top, bottom
    reach = np.inf if behind < len(vertices) else 0.0
    return -reach, reach, -reach, reach


@kernel(allocates=True)
def _fill_band(
    points: Floats, shades: Floats, faces: Ints, colors: Ints, top: int, bottom: int,
    across: Floats, sample_colors: Ints, sample_nearness: Floats,
) -> None:  # fmt: skip
    """Write a body's samples in rows top..bottom.

    A face's edges are planes through the eye, so one that reaches behind it needs no clipping.
    """
    count, width = len(across), sample_colors.shape[1]
    for f in range(len(faces)):
        a, b, c = np.uint64(faces[f, 0]), np.uint64(faces[f, 1]), np.uint64(faces[f, 2])
        wa, wb, wc = points[a, 2], points[b, 2], points[c, 2]
        first, last = top * count, bottom * count
        if min(wa, wb, wc) > _NEAR:
            low = min(points[a, 3], points[b, 3], points[c, 3]) * count - 0.5
            high = max(points[a, 3], points[b, 3], points[c, 3]) * count - 0.5
            if high < first or low > last:
                continue
            first, last = max(first, _pixel(low, last)), _pixel(high, last)
        xa, xb, xc = points[a, 0], points[b, 0], points[c, 0]
        ya, yb, yc = points[a, 1], points[b, 1], points[c, 1]
        ax, ay, a1 = yc * wb - wc * yb, wc * xb - xc * wb, xc * yb - yc * xb
        volume = xa * ax + ya * ay + wa * a1
        if first >= last or not volume > 0:  # it falls between rows, or faces away
            continue
        bx, by, b1 = ya * wc - wa * yc, wa * xc - xa * wc, xa * yc - ya * xc
        cx, cy, c1 = yb * wa - wb * ya, wb * xa - xb * wa, xb * ya - yb * xa
        unit, color, stride = 1 / volume, colors[faces[f, 3]], faces[f, 4]
        sa, sb, sc = shades[a] * wa * unit, shades[b] * wb * unit, shades[c] * wc * unit
        near_slope, shade_slope = (ax + bx + cx) * unit, ax * sa + bx * sb + cx * sc
        for row in range(first, last):
            if row & (stride - 1):
                continue
            y, offset = (row + 0.5) / count, across[row & (count - 1)]
            ea, eb, ec = ay * y + a1, by * y + b1, cy * y + c1
            left, right = _narrow(0.0, width + 1.0, ax, ea)
            left, right = _narrow(left, right, bx, eb)
            left, right = _narrow(left, right, cx, ec)
            near_start = (ea + eb + ec) * unit + near_slope * offset
            shade_start = ea * sa + eb * sb + ec * sc + shade_slope * offset
            line = np.uint64(row - top * count)
            for x in range(_pixel(left - offset, width), _pixel(right - offset, width)):
                near, column = near_start + near_slope * x, np.uint64(x)
                if near > sample_nearness[line, column]:
                    shade = int(256 * min(max(shade_start + shade_slope * x, 0.0), 1.0))
                    sample_nearness[line, column] = near
                    sample_colors[line, column] = ((color * shade) >> 8) & 0xFF00FF00FF | 1 << 48


@kernel(allocates=True)
def _narrow(left: float, right: float, slope: float, level: float) -> tuple[float, float]:
    """The part of a span where slope·x + level is positive."""
    if slope > 0:
        return max(left, -level / slope), right
    if slope < 0:
        return left, min(right, -level / slope)
    return left, right if level >= 0 else 0.0


@kernel(allocates=True)
def _resolve(
    picture: Ints, nearness: Floats, cover: Floats, layer: int, opacity: float, top: int,
    bottom: int, left: int, right: int, count: int, sample_colors: Ints, sample_nearness: Floats,
) -> None:  # fmt: skip
    """Average a band's samples and lay them over the picture."""
    for row in range(top, bottom):
        y, first = np.uint64(row), (row - top) * count
        for column in range(left, right):
            x, total, near = np.uint64(column), 0, 0.0
            for line in range(first, first + count):
                total += sample_colors[np.uint64(line), x]
            if total == 0:
                continue
            for line in range(first, first + count):
                near = max(near, sample_nearness[np.uint64(line), x])
            share = 1 / (total >> 48)
            color = int((total & 0xFFFF) * share) | int((total >> 16 & 0xFFFF) * share) << 8
            color |= int((total >> 32 & 0xFFFF) * share) << 16
            filled = (total >> 48) / count
            alpha, before = opacity * filled, cover[layer, y, x]
            if near < nearness[layer, y, x]:
                alpha *= 1 - before
            if filled * near > before * nearness[layer, y, x]:
                nearness[layer, y, x] = near
            cover[layer, y, x] = min(before + filled, 1.0)
            if layer == ROBOTS and near < nearness[OBSTACLES, y, x]:
                alpha *= 1 - _DIMMING * cover[OBSTACLES, y, x]
            picture[y, x] = _blend(np.int64(picture[y, x]), color, alpha)


@kernel(allocates=True)
def draw_solids(
    picture: Ints, nearness: Floats, cover: Floats, layer: int, opacity: float, fine: bool,
    vertices: Floats, faces: Ints, shades: Floats, transforms: Floats, colors: Ints,
    floor_nearness: Floats,
) -> None:  # fmt: skip
    """Draw K copies of one body in the order given, with 8 samples a pixel if `fine`, else 4.

    faces (F, 5): three vertices, a column of `colors`, and 1, or 2 for a half-transparent face.
    shades (K, V) in 0..1; transforms (K, 3, 4) from the body to homogeneous pixels;
    colors (K, C) with 16 bits a channel; floor_nearness (2,): at y = 0, and its gain per row.
    """
    height, width = picture.shape
    across = _ACROSS if fine else _ACROSS_FOUR
    count = len(across)
    sample_colors = np.empty((_BAND * count, width), np.int64)
    sample_nearness = np.empty((_BAND * count, width))
    points = np.empty((len(vertices), 4))
    for body in range(len(transforms)):
        x_low, x_high, y_low, y_high = _project(vertices, transforms[body], points)
        left, right = _pixel(x_low - 1, width), _pixel(x_high, width)
        end = _pixel(y_high, height) if left < right else 0
        for top in range(_pixel(y_low - 1, height), end, _BAND):
            bottom = min(top + _BAND, end)
            for line in range((bottom - top) * count):
                floor = floor_nearness[0] + floor_nearness[1] * (top + (line + 0.5) / count)
                for column in range(left, right):
                    sample_colors[np.uint64(line), np.uint64(column)] = 0
                    sample_nearness[np.uint64(line), np.uint64(column)] = max(floor, 0.0)
            _fill_band(
                points, shades[body], faces, colors[body], top, bottom, across,
                sample_colors, sample_nearness,
            )  # fmt: skip
            _resolve(
                picture, nearness, cover, layer, opacity, top, bottom, left, right, count,
                sample_colors, sample_nearness,
            )  # fmt: skip


@kernel(allocates=True)
def draw_lines(
    picture: Ints, nearness: Floats, cover: Floats, ends: Floats, colors: Ints, alphas: Floats,
    widths: Floats,
) -> None:  # fmt: skip
    """Draw segments (M, 2, 3), widths in pixels. Ends are square, so a chain has no beads."""
    height, width = picture.shape
    for m in range(len(ends)):
        xa, ya, wa = ends[m, 0, 0], ends[m, 0, 1], ends[m, 0, 2]
        xb, yb, wb = ends[m, 1, 0], ends[m, 1, 1], ends[m, 1, 2]
        if wa < wb:
            xa, ya, wa, xb, yb, wb = xb, yb, wb, xa, ya, wa
        if not wa > _NEAR:
            continue
        if wb < _NEAR:
            cut = (wa - _NEAR) / (wa - wb)
            xb, yb, wb = xa + cut * (xb - xa), ya + cut * (yb - ya), _NEAR
        xa, ya, xb, yb = xa / wa, ya / wa, xb / wb, yb / wb
        length = math.sqrt((xb - xa) ** 2 + (yb - ya) ** 2)
        if not 1e-3 < length < 1e12:
            continue
        ux, uy, near_start = (xb - xa) / length, (yb - ya) / length, 1 / wa
        near_slope = (1 / wb - near_start) / length
        # A line thinner than a pixel is drawn one pixel wide and fainter.
        reach, strength = max(widths[m], 1.0) / 2 + 0.5, alphas[m] * min(widths[m], 1.0)
        slack = 0.1 * reach if strength > 0.8 else 0.0  # closes the cracks in a bold curve
        level = abs(uy) < 1e-6
        run, spread = (0.0, np.inf) if level else (ux / uy, reach / abs(uy))
        x_low, x_high = min(xa, xb) - reach, max(xa, xb) + reach
        y_low, y_high = min(ya, yb) - reach - 0.5, max(ya, yb) + reach - 0.5
        for row in range(_pixel(y_low, height), _pixel(y_high, height)):
            y, dy = np.uint64(row), row + 0.5 - ya
            middle = xa + run * dy
            left, right = max(middle - spread, x_low) - 0.5, min(middle + spread, x_high) - 0.5
            for column in range(_pixel(left, width), _pixel(right, width)):
                x, dx = np.uint64(column), column + 0.5 - xa
                along = dx * ux + dy * uy
                if along < -slack or along >= length + slack:
                    continue
                alpha = strength * min(max(reach - abs(dx * uy - dy * ux), 0.0), 1.0)
                near = near_start + near_slope * along
                if near < nearness[ROBOTS, y, x]:
                    alpha *= 1 - cover[ROBOTS, y, x]
                if near < nearness[OBSTACLES, y, x]:
                    alpha *= 1 - _DIMMING * cover[OBSTACLES, y, x]
                picture[y, x] = _blend(np.int64(picture[y, x]), colors[m], alpha)


@kernel(allocates=True)
def draw_mask(picture: Ints, mask: Ints, left: int, top: int, colors: Ints, opacity: float) -> None:
    """Lay a colour for each column over everything, through `mask` (h, w) uint8."""
    for y in range(max(-top, 0), min(mask.shape[0], picture.shape[0] - top)):
        for x in range(max(-left, 0), min(mask.shape[1], picture.shape[1] - left)):
            if mask[y, x]:
                under = np.int64(picture[top + y, left + x])
                picture[top + y, left + x] = _blend(under, colors[x], opacity / 255 * mask[y, x])
