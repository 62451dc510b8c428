"""Kernels that draw the floor and its shadows.

The camera never rolls, so each row of pixels sees a straight line of the floor, evenly spaced.
`rows` (H, 4) gives that line: x and y at the first pixel, and their steps per pixel. Rows that see
the sky hold NaN.
"""

import math

import numpy as np

from bulletswarm.arrays import Floats, Ints
from bulletswarm.kernels import kernel

SKY = 0xFEFBF8  # blue, green, red
MAJOR_LINES = 5  # every fifth grid line is bolder
# Levels below the sky's, the same in each channel: unequal steps show as bands of colour.
_FLOOR_DARKNESS = 16.0
_SHADOW = (96, 108, 130)


@kernel(allocates=True)
def _line(place: float, pixels_per_cell: float, half_width: float) -> float:
    """How much of a pixel the nearest grid line fills. Lines fade before they crowd."""
    gap = abs(place - np.floor(place + 0.5)) * pixels_per_cell
    clear = min(max(pixels_per_cell * 0.12 - 0.25, 0.0), 1.0)
    return min(max(half_width + 0.5 - gap, 0.0), 1.0) * clear


@kernel(allocates=True)
def draw_floor(
    picture: Ints, rows: Floats, x_centre: float, y_centre: float, reach: float, half_width: float
) -> None:
    """Fill the picture. Lengths are in grid cells, and `rows` has one more row than the picture."""
    height, width = picture.shape
    minor, fall = 1 / MAJOR_LINES, 1 / reach**2
    for row in range(height):
        x0, y0, dx, dy = rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3]
        if math.isnan(x0):
            for column in range(width):
                picture[row, column] = SKY
            continue
        x_down, y_down = rows[row + 1, 0] - x0, rows[row + 1, 1] - y0
        dx_down, dy_down = rows[row + 1, 2] - dx, rows[row + 1, 3] - dy
        for column in range(width):
            x, y = x0 + dx * column, y0 + dy * column
            x_size = 0.85 * (abs(dx) + abs(x_down + dx_down * column)) + 1e-12
            y_size = 0.85 * (abs(dy) + abs(y_down + dy_down * column)) + 1e-12
            haze = 1 + ((x - x_centre) ** 2 + (y - y_centre) ** 2) * fall
            inverse = 1 / (x_size * y_size * haze)  # one division serves for three
            x_pixels, y_pixels = inverse * y_size * haze, inverse * x_size * haze
            fade = (inverse * x_size * y_size) ** 2
            thin = max(_line(x, x_pixels, half_width), _line(y, y_pixels, half_width))
            bold = max(
                _line(x * minor, x_pixels * MAJOR_LINES, 1.3 * half_width),
                _line(y * minor, y_pixels * MAJOR_LINES, 1.3 * half_width),
            )
            dark = fade * (_FLOOR_DARKNESS + max(20 * thin, 36 * bold))
            picture[row, column] = SKY - 0x010101 * np.int32(dark + 0.5)


@kernel(allocates=True)
def draw_shadows(picture: Ints, rows: Floats, shadows: Floats, spans: Ints) -> None:
    """Darken rounded rectangles, each within its span (K, 2) of rows.

    shadows (K, 7): x, y, half sides in x and y, corner radius, blur, strength.
    """
    width = picture.shape[1]
    for k in range(len(shadows)):
        x_half, y_half, radius, blur = shadows[k, 2], shadows[k, 3], shadows[k, 4], shadows[k, 5]
        bound, sharpness = math.sqrt(x_half**2 + y_half**2) + radius + blur, 0.5 / blur
        strength = shadows[k, 6]
        for row in range(spans[k, 0], spans[k, 1]):
            x0, y0 = rows[row, 0] - shadows[k, 0], rows[row, 1] - shadows[k, 1]
            dx, dy = rows[row, 2], rows[row, 3]
            step = dx * dx + dy * dy
            middle = -(x0 * dx + y0 * dy) / step
            chord = (bound**2 - (x0 + dx * middle) ** 2 - (y0 + dy * middle) ** 2) / step
            if not chord > 0:
                continue
            left = int(min(max(middle - math.sqrt(chord), 0.0), width))
            right = int(min(max(middle + math.sqrt(chord) + 1, 0.0), width))
            for column in range(left, right):
                x = max(abs(x0 + dx * column) - x_half, 0.0)
                y = max(abs(y0 + dy * column) - y_half, 0.0)
                inside = min(max((radius - math.sqrt(x * x + y * y)) * sharpness + 0.5, 0.0), 1.0)
                alpha = strength * inside * inside * (3 - 2 * inside)
                under, color = np.int64(picture[np.uint64(row), np.uint64(column)]), np.int64(0)
                for channel in range(3):
                    level = np.int32(under >> 8 * channel & 0xFF)
                    color |= (
                        np.int32(level + 0.5 + alpha * (_SHADOW[channel] - level)) << 8 * channel
                    )
                picture[np.uint64(row), np.uint64(column)] = color
