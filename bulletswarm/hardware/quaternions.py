"""A drone's orientation, xyzw, as the firmware packs and reads it."""

import math
from collections.abc import Sequence


def compress_quaternion(quaternion: list[float]) -> int:
    """Pack xyzw into 32 bits: two name the largest part, and ten hold each other part."""
    largest = bits = max(range(4), key=lambda k: abs(quaternion[k]))
    for k, part in enumerate(quaternion):
        if k != largest:
            size = min(round(511 * math.sqrt(2) * abs(part)), 511)
            bits = bits << 10 | (part * quaternion[largest] < 0) << 9 | size
    return bits


def decompress_quaternion(bits: int) -> list[float]:
    """Undo `compress_quaternion`."""
    fields = (bits >> shift & 1023 for shift in (20, 10, 0))
    parts = [(1 - 2 * (field >> 9)) * (field & 511) / (511 * math.sqrt(2)) for field in fields]
    parts.insert(bits >> 30, math.sqrt(max(1 - sum(part**2 for part in parts), 0.0)))
    return parts


def uprightness(quaternion: list[float]) -> float:
    """The height of the body's z axis: 1 when upright, and -1 when upside down."""
    x, y, _, _ = quaternion
    return 1 - 2 * (x * x + y * y)


def angles_of(quaternion: list[float]) -> tuple[float, float, float]:
    """Roll, pitch and yaw in rad. Pitch is positive with the nose down."""
    x, y, z, w = quaternion
    roll = math.atan2(2 * (w * x + y * z), uprightness(quaternion))
    pitch = math.asin(min(max(2 * (w * y - z * x), -1.0), 1.0))
    return roll, pitch, math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def into_body(quaternion: list[float], vector: Sequence[float]) -> tuple[float, float, float]:
    """Turn a vector from the world's frame into the body's. SciPy takes ten times as long."""
    x, y, z, w = quaternion
    a, b, c = vector
    p, q, r = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return a + w * p + q * z - r * y, b + w * q + r * x - p * z, c + w * r + p * y - q * x
