"""Projections, against geodesics on the ellipsoid."""

import pickle

import numpy as np
import pytest
from pyproj import Geod

from closecall import InputError
from closecall.world.georeference import Georeference

PLACES = [(48.1, 11.5), (-33.9, 151.2), (0, 0), (-16.8, 179.9999), (89.9995, 40), (-89.9, -120)]


@pytest.mark.parametrize(("latitude", "longitude"), PLACES)
@pytest.mark.parametrize("kind", ["around", "utm"])
def test_distances_and_bearings_are_kept(latitude, longitude, kind):
    east, north, _ = Geod(ellps="WGS84").fwd(longitude, latitude, 60, 200)
    places = np.array([latitude, north]), np.array([longitude, east])
    chosen = Georeference.around(*places) if kind == "around" else Georeference.utm(north, east)
    x, y = chosen.to_local(*places)
    step = complex(x[1] - x[0], y[1] - y[0])
    assert abs(step) == pytest.approx(200, rel=1e-6 if kind == "around" else 7e-3)
    assert np.angle(step / np.exp(1j * chosen.east(*places)[0]), deg=True) == pytest.approx(
        30, abs=0.01
    )
    stored = pickle.loads(pickle.dumps(chosen))
    assert np.array(stored.to_geographic(x, y)) == pytest.approx(np.array(places), abs=1e-6)


@pytest.mark.parametrize(
    ("place", "zone"), [((49, 8.4), 32), ((60.4, 5.3), 32), ((78.2, 8.9), 31), ((78.2, 20), 33)]
)
def test_utm_zones_with_their_exceptions(place, zone):
    assert f"+zone={zone} " in Georeference.utm(*place).projection


def test_an_unknown_projection_is_refused():
    with pytest.raises(InputError, match="not one that PROJ knows"):
        Georeference("+proj=flat").to_geographic(0, 0)
