"""Where on Earth a recording's x and y lie."""

import cmath
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.errors import InputError

if TYPE_CHECKING:
    from pyproj import Transformer

_UTM_SOUTH, _UTM_NORTH = -80.0, 84.0  # degrees; beyond them the polar grids (UPS) take over


@dataclass(frozen=True)
class Georeference:
    """A map projection, and the place of the local x and y in it. Degrees are WGS 84's."""

    projection: str  # anything that PROJ reads, such as "+proj=utm +zone=32" or "EPSG:25832"
    offset: tuple[float, float] = (0.0, 0.0)  # m: the easting and northing of x = y = 0
    rotation: float = 0.0  # rad from the grid's east to +x, counter-clockwise
    scale: float = 1.0  # metres of the grid in one of x and y

    @classmethod
    def around(cls, latitude: ArrayLike, longitude: ArrayLike) -> Self:
        """East and north from the middle of these places, in a stereographic projection.

        It keeps angles, works at the poles, and stretches lengths by 0.006% at 100 km.
        """
        north, east = np.radians(latitude), np.radians(longitude)
        outwards = np.median(np.cos(north) * np.cos(east)), np.median(np.cos(north) * np.sin(east))
        middle_north = np.degrees(np.arctan2(np.median(np.sin(north)), np.hypot(*outwards)))
        middle_east = np.degrees(np.arctan2(outwards[1], outwards[0]))
        return cls(f"+proj=stere +lat_0={middle_north:.4f} +lon_0={middle_east:.4f} +datum=WGS84")

    @classmethod
    def utm(cls, latitude: float, longitude: float) -> Self:
        """UTM metres from this origin, in its zone, as Lanelet2 projects a map."""
        south = " +south" if latitude < 0 else ""
        if _UTM_SOUTH <= latitude < _UTM_NORTH:
            grid = cls(f"+proj=utm +zone={_utm_zone(latitude, longitude)}{south} +datum=WGS84")
        else:
            grid = cls(f"+proj=ups{south} +datum=WGS84")
        east, north = grid.to_local(latitude, longitude)
        return cls(grid.projection, (float(east), float(north)))

    def to_local(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
        """The x and y [m] of places given in degrees."""
        east, north = _transformer(self.projection).transform(longitude, latitude)
        with np.errstate(invalid="ignore"):  # PROJ gives inf for a place that it cannot project
            local = (np.asarray(east) + 1j * np.asarray(north) - complex(*self.offset)) / self._axis
        return local.real, local.imag

    def to_geographic(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """The latitude and longitude [degrees] of places given in metres."""
        grid = (np.asarray(x) + 1j * np.asarray(y)) * self._axis + complex(*self.offset)
        longitude, latitude = _transformer(self.projection).transform(
            grid.real, grid.imag, direction="INVERSE"
        )
        return np.asarray(latitude), np.asarray(longitude)

    def east(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """The direction of true east at these places [rad from +x]. Add it to a true heading."""
        step = 1e-5  # degrees of latitude, about 1 m; taken towards the equator
        towards = np.where(np.asarray(latitude) > 0, -1.0, 1.0)
        x, y = self.to_local(latitude, longitude)
        next_x, next_y = self.to_local(np.asarray(latitude) + towards * step, longitude)
        direction: Floats = np.arctan2(towards * (x - next_x), towards * (next_y - y))
        return direction

    @property
    def _axis(self) -> complex:
        return cmath.rect(self.scale, self.rotation)


def _utm_zone(latitude: float, longitude: float) -> int:
    if 56 <= latitude < 64 and 3 <= longitude < 12:  # south-west Norway
        return 32
    if latitude >= 72 and 0 <= longitude < 42:  # Svalbard
        return 31 + 2 * int((longitude + 3) // 12)
    return int((longitude + 180) // 6) % 60 + 1


@functools.lru_cache(maxsize=16)
def _transformer(projection: str) -> "Transformer":
    """From longitude and latitude to the grid."""
    import pyproj  # slow to import

    try:
        return pyproj.Transformer.from_crs("EPSG:4326", projection, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"the projection {projection[:80]!r} is not one that PROJ knows") from None
