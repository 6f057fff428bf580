"""Tables in latitude and longitude, against geodesics on the ellipsoid."""

import numpy as np
import polars as pl
import pytest
from pyproj import Geod

from closecall import InputError, load
from drives import differences, drive

c = pl.col
DRIVE = drive()
PLACE = DRIVE["x"].to_numpy() + 1j * DRIVE["y"].to_numpy()


def on_earth(latitude, longitude, place=PLACE):
    """Latitudes, longitudes, and the bearing that the drive's +y has at each [degrees]."""
    outwards = 90 - np.angle(place, deg=True)
    origin = np.full(len(place), longitude), np.full(len(place), latitude)
    lon, lat, back = Geod(ellps="WGS84").fwd(*origin, outwards, abs(place) + 1e-6)
    return lat, lon, back + 180 - outwards


def in_degrees(latitude=48.1, longitude=11.5):
    lat, lon, north = on_earth(latitude, longitude)
    bearing = (90 - DRIVE["heading"].degrees() + pl.Series(north)) % 360
    return DRIVE.drop("x", "y").with_columns(heading=bearing, lat=lat, lon=lon)


@pytest.mark.parametrize("origin", [(48.1, 11.5), (-16.8, 179.9998), (0, 0), (89.9992, 30)])
def test_anywhere_on_earth(origin):
    table = in_degrees(*origin)
    recording = load(table)
    x, y, heading = recording.tracks["x", "y", "heading"].to_numpy().T
    turn = np.exp(1j * heading[0])  # the first car starts at the origin, along +x
    assert (x + 1j * y - complex(x[0], y[0])) / turn == pytest.approx(PLACE, abs=1e-3)
    facing = np.exp(1j * DRIVE["heading"].to_numpy())
    assert np.exp(1j * heading) / turn == pytest.approx(facing, abs=1e-4)
    found = np.transpose(recording._georeference.to_geographic(x, y))
    assert found == pytest.approx(table["lat", "lon"].to_numpy(), abs=1e-6)


@pytest.mark.parametrize(
    ("names", "options"),
    [
        ({}, {"columns": {"x": "lon", "y": "lat"}}),
        ({}, {"columns": {"x": "lat", "y": "lon"}}),
        ({"lon": "x", "lat": "y"}, {"columns": {"longitude": "x", "latitude": "y"}}),
        ({"lon": "x", "lat": "y"}, {"units": {"x": "deg"}}),
        ({"lon": "Longitude [°]", "lat": "latitude_deg"}, {}),
    ],
)
def test_other_ways_to_name_degrees(names, options):
    table = in_degrees()
    assert load(table.rename(names), **options).tracks.equals(load(table).tracks)


def test_metres_are_preferred_and_pixels_are_not():
    table = in_degrees().with_columns(DRIVE["x", "y", "heading"])
    recording = load(table)
    assert not differences(recording.tracks, DRIVE, 0)
    assert recording._georeference.to_geographic(0, 0) == pytest.approx((48.1, 11.5), abs=1e-7)
    assert load(DRIVE)._georeference is None
    for pixels in ([c("x", "y") * 20], [c("x") * 20, c("y") * -20]):
        found = load(table.with_columns(pixels)).tracks
        assert (found["x"] - found["x"][0]).to_numpy() == pytest.approx(PLACE.real, abs=0.01)


def test_rows_with_no_fix_and_swapped_columns():
    lost = in_degrees().with_columns(c("lat", "lon") * (c("time") != 1))
    with pytest.warns(match="5 rows at latitude and longitude 0"):
        assert load(lost).tracks["x"].abs().max() < 100
    with pytest.raises(InputError, match=r"line 1: latitude is 126\.\d+, .* not swapped"):
        load(in_degrees(37.4, 126.7).rename({"lat": "lon", "lon": "lat"}))


@pytest.mark.parametrize("origin", [None, (48.2, 11.4)])
def test_a_map_lies_under_tracks_in_degrees(tmp_path, origin):
    lat, lon, _ = on_earth(48.1, 11.5, np.array([2j, 80 + 2j, -2j, 80 - 2j]))
    nodes = "".join(f'<node id="{n}" lat="{lat[n]}" lon="{lon[n]}"/>' for n in range(4))
    (tmp_path / "map.osm").write_text(
        f'<osm>{nodes}<way id="7"><nd ref="0"/><nd ref="1"/></way>'
        '<way id="8"><nd ref="2"/><nd ref="3"/></way><relation id="9"><tag k="type" v="lanelet"/>'
        '<member role="left" ref="7"/><member role="right" ref="8"/></relation></osm>'
    )
    recording = load(in_degrees(), tmp_path / "map.osm", origin=origin)
    centre = recording.road.lanes["9"].centre
    along = np.arctan2(*(centre[-1] - centre[0])[::-1])
    assert recording.tracks["x", "y", "heading"].row(0) == pytest.approx(
        (*centre[0], along), abs=1e-3
    )


def test_songdo_checks_the_projection(data):
    path = data / "songdo" / "U_video_cut.csv.gz"
    metres = load(path)
    degrees = load(path, columns={"latitude": "Latitude", "longitude": "Longitude"})
    assert metres.tracks["x"][0] == 170201.12
    places = metres._georeference.to_geographic(*metres.tracks["x", "y"].to_numpy().T)
    apart = degrees._georeference.to_local(*places) - degrees.tracks["x", "y"].to_numpy().T
    assert np.hypot(*apart).max() < 0.02
    assert set(metres.tracks["type"]) <= {"car", "bus", "truck", "motorcycle"}


def test_the_speeds_of_mcity_are_those_of_its_gps(data):
    tracked, truth = (load(data / "mcity" / f / "trial_03.csv.gz").tracks for f in ("", "truth"))
    assert tracked.filter(type="car")["speed"].quantile(0.9) == pytest.approx(
        truth.filter(type="car")["speed"].quantile(0.9), rel=0.1
    )


def test_an_origin_and_a_map_beside_an_interaction_table(data):
    recording = load(data / "taf_bw" / "k733_2018-05-02" / "vehicle_tracks_000.csv")
    assert recording._georeference.to_geographic(0, 0) == pytest.approx((49.005306, 8.4374089))
    assert recording.road.lanes
