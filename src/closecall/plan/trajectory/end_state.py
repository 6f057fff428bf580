"""The optimiser's terminal constraint: after its last point, the car can still stop or follow.

From there the car keeps its offset from the line, and the others keep their velocity. Whatever it
would then meet becomes a virtual leader, down to whose speed it must be able to brake.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closecall.arrays import Floats

_Points = NDArray[np.complex128]

_STEP = 0.2  # s between the instants at which a meeting is looked for
_PREVIEW = 1.0  # s beyond the time to stop, so that the solver sees a constraint before it binds
_BEHIND = 12  # points of the line, since the car may already be in a crossing one's way


class Leaders(NamedTuple):
    """Virtual leaders, for a trajectory that ends at `anchor`."""

    anchor: complex
    tangent: complex  # of the line there
    gaps: Floats  # m
    speeds: Floats  # m/s along the line


@dataclass(frozen=True)
class Beyond:
    """What lies ahead when the horizon ends. A polygon is the intersection of half-planes."""

    points: _Points  # of the line
    tangents: _Points
    run_outs: Floats  # m from each, within which braking to rest is early enough for every curve
    normals: _Points  # (polygons, sides)
    supports: Floats  # (polygons, sides), grown by the radius of the ego's circles
    centres: _Points  # (polygons,)
    velocities: _Points  # (polygons,)
    braking: float  # m/s²

    def leaders(self, last: complex, foot: int, speed: float, nose: float) -> Leaders:
        """For an end at `last`, beside the line's point `foot`. The first stands for the curves.

        `nose` [m] is how far the first of the ego's three circles is ahead of the middle one.
        """
        tangent = complex(self.tangents[foot])
        place = (last - self.points[foot]) * tangent.conjugate()
        first = max(foot - _BEHIND, 0)
        tangents = self.tangents[first:]
        path = self.points[first:] + 1j * place.imag * tangents
        stations = np.cumsum(abs(np.diff(path, prepend=path[0])))
        stations -= stations[foot - first] + place.real + nose

        stopping_time = speed / self.braking
        times = np.arange(0, stopping_time + _PREVIEW, _STEP)
        circles = nose * np.arange(-2, 1)[:, None, None]
        coasting = np.interp(speed * times + circles, stations, path)
        relative = coasting - self.velocities[:, None] * times  # (circles, polygons, times)
        beyond = _heights(relative, self.normals, self.supports) > 0
        parted = (beyond[:, :, 1:] & beyond[:, :, :-1]).any(
            axis=-1
        )  # by one side, for a whole step
        met = ~np.all(parted, axis=(0, 2))
        ahead = ((self.centres - last) * tangent.conjugate()).real > 0

        gaps, speeds = [self.run_outs[foot] - place.real], [0.0]
        for polygon in np.flatnonzero(met & ahead).tolist():
            along = tangents[abs(path - self.centres[polygon]).argmin()]
            velocity, normals = self.velocities[polygon], self.normals[polygon]
            leader_speed = max((velocity * along.conjugate()).real, 0.0)
            # One that crosses or comes on blocks all that it covers while the car stops.
            swept = ((velocity - leader_speed * along) * stopping_time * normals.conj()).real
            supports = self.supports[polygon] + swept.clip(min=0)
            outside = _heights(path, normals, supports).max(axis=-1)
            if (outside < 0).any():
                gaps.append(_entry(stations, outside))
                speeds.append(leader_speed)
        return Leaders(last, tangent, np.array(gaps), np.array(speeds))

    def reserves(self, leaders: Leaders, last: _Points, speed: Floats) -> Floats:
        """(..., leaders): the metres left after braking from an end near the `leaders`' anchor."""
        further = ((last - leaders.anchor) * leaders.tangent.conjugate()).real
        closing = (speed[..., None] - leaders.speeds).clip(min=0)
        reserves: Floats = leaders.gaps - further[..., None] - closing**2 / (2 * self.braking)
        return reserves


def _heights(points: _Points, normals: _Points, supports: Floats) -> Floats:
    """(..., n, sides): how far [m] `points` (..., n) are beyond each side of their polygon."""
    heights: Floats = (points[..., None] * normals[..., None, :].conj()).real
    return heights - supports[..., None, :]


def _entry(stations: Floats, outside: Floats) -> float:
    """The station at which `outside` first turns negative."""
    inside = int((outside < 0).argmax())
    pair = [inside, max(inside - 1, 0)]
    return float(np.interp(0.0, outside[pair], stations[pair]))
