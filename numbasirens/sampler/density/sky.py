"""The sky region at a point of an event's projection."""

import math

import numpy as np

from numbasirens.runtime.compiling import inlined


@inlined
def _interleave(x: int) -> int:
    """Move bit i to bit 2 i."""
    x = (x | (x << 16)) & 0x0000FFFF0000FFFF
    x = (x | (x << 8)) & 0x00FF00FF00FF00FF
    x = (x | (x << 4)) & 0x0F0F0F0F0F0F0F0F
    x = (x | (x << 2)) & 0x3333333333333333
    return (x | (x << 1)) & 0x5555555555555555


@inlined
def nested_pixel(nside: int, x: float, y: float, z: float) -> int:
    """The NESTED HEALPix pixel of a unit vector (Gorski et al. 2005, section 4.1)."""
    quarter = math.atan2(y, x) * (2 / math.pi)
    quarter = quarter + 4 if quarter < 0 else quarter
    if abs(z) <= 2 / 3:
        rising, falling = 0.5 + quarter - 0.75 * z, 0.5 + quarter + 0.75 * z
        up, down = int(rising), int(falling)
        face = 4 + (up & 3) if up == down else (up & 3 if up < down else 8 + (down & 3))
        column, row = int(nside * (falling - down)), nside - 1 - int(nside * (rising - up))
    else:
        face = min(int(quarter), 3)
        ring, along = nside * math.sqrt(3 * max(1 - abs(z), 0.0)), quarter - face
        column, row = min(int(along * ring), nside - 1), min(int((1 - along) * ring), nside - 1)
        if z > 0:
            column, row = nside - 1 - row, nside - 1 - column
        else:
            face += 8
    return face * nside * nside + _interleave(column) + 2 * _interleave(row)


@inlined
def region_at(regions: np.ndarray, frame: np.ndarray, x: float, y: float) -> int:
    """The value of the map at (x, y), or -1 outside the disc that the sphere projects to."""
    squared = x * x + y * y
    if not squared <= 4:
        return -1
    if len(regions) == 1:
        return regions[0]
    scale, height = math.sqrt(1 - squared / 4), 1 - squared / 2
    first = scale * (x * frame[0, 0] + y * frame[1, 0]) + height * frame[2, 0]
    second = scale * (x * frame[0, 1] + y * frame[1, 1]) + height * frame[2, 1]
    third = scale * (x * frame[0, 2] + y * frame[1, 2]) + height * frame[2, 2]
    return regions[nested_pixel(int(math.sqrt(len(regions) / 12) + 0.5), first, second, third)]
