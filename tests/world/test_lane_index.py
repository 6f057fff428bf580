"""The boxes that narrow the search along a lane."""

import numpy as np
import pytest
import shapely

from closecall import Road
from closecall.world.lane_index import project


@pytest.mark.parametrize("points", [2, 129, 130, 1025, 1026, 3000])
def test_projection_on_a_long_spiral_agrees_with_shapely(points):
    angle = np.arange(points) / 50
    around = np.column_stack([np.cos(angle), np.sin(angle)])
    radius = 50 + 2 * angle[:, None]
    index = Road.from_boundaries([(radius - 1.5) * around, (radius + 1.5) * around])._index
    centre, rng = radius * around, np.random.default_rng(0)
    line = shapely.LineString(centre)
    lane, vertices, boxes = (part.view(np.recarray) for part in index[:3])
    for place in centre[[0, -1, *rng.integers(points, size=10)]] + rng.uniform(-2, 2, (12, 2)):
        found = project(lane[0], vertices, boxes, *place, 3.0)
        assert found.distance == pytest.approx(line.distance(shapely.Point(place)), abs=1e-3)
    assert project(lane[0], vertices, boxes, 0.0, 0.0, 3.0).distance == np.inf
