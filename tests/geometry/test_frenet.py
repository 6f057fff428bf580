import numpy as np
import pytest
import shapely

from closecall.geometry.frenet import curvature_on, to_frenet
from closecall.geometry.polyline import stations

ANGLES = np.linspace(0, np.pi, 400)
ARC = 20 * np.column_stack([np.sin(ANGLES), 1 - np.cos(ANGLES)])  # to the left, radius 20 m


def test_frenet_coordinates_on_a_circle_have_a_closed_form():
    found = to_frenet(ARC, stations(ARC), (18, 20))
    assert found == pytest.approx((10 * np.pi, 2, np.pi / 2), abs=0.01)
    assert isinstance(found.offset, float)
    assert curvature_on(ARC, stations(ARC), 30.0, 0.0) == pytest.approx(1 / 20, rel=1e-3)


def test_the_projection_agrees_with_shapely_and_keeps_the_shape_of_the_points():
    random = np.random.default_rng(0)
    line = np.cumsum(random.uniform((1, -3), (5, 3), (12, 2)), axis=0)
    points = random.uniform((-5, -10), (45, 10), (4, 25, 2))
    found = to_frenet(line, stations(line), points)
    string, dots = shapely.LineString(line), shapely.points(points)
    assert found.station == pytest.approx(shapely.line_locate_point(string, dots))
    assert abs(found.offset) == pytest.approx(shapely.distance(string, dots))
