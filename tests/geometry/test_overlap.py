"""The compiled overlap tests against Shapely."""

import numba
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from closecall import InputError, Outline, assess
from closecall.compiled.pack import bits, splat
from closecall.geometry.outline import box_corners, circle_corners, placed
from closecall.geometry.overlap import Extent, Pose, Shapes, boxes_overlap, pieces_overlap
from scenes import L_SHAPE, scene


@numba.njit
def pack_of(pose):
    return Pose(splat(pose[0]), splat(pose[1]), splat(np.cos(pose[2])), splat(np.sin(pose[2])))


@numba.njit
def by_boxes(a, a_size, b, b_size):
    halves = Extent(a_size[0] / 2, a_size[1] / 2), Extent(b_size[0] / 2, b_size[1] / 2)
    return bits(boxes_overlap(pack_of(a), halves[0], pack_of(b), halves[1])) != 0


@numba.njit
def by_shapes(shapes, a, b):
    return bits(pieces_overlap(shapes, 0, pack_of(a), 1, pack_of(b))) != 0


def by_pieces(a, a_polygon, b, b_polygon):
    own, theirs = (Outline.from_polygons(polygon).pieces for polygon in (a_polygon, b_polygon))
    corners, starts = np.vstack(own + theirs).astype("f4"), np.cumsum([0, *map(len, own + theirs)])
    pieces = np.cumsum([0, len(own), len(theirs)])
    return by_shapes(Shapes(corners, starts, pieces, np.ones(2, int)), a, b)


def by_shapely(a, a_corners, b, b_corners):
    """Whether they overlap, or None if a hair's breadth decides."""
    first, second = shapely.Polygon(placed(a_corners, *a)), shapely.Polygon(placed(b_corners, *b))
    surely, maybe = (first.buffer(margin).intersects(second) for margin in (-1e-4, 1e-4))
    return surely if surely == maybe else None


def star(rng):
    angles = (np.arange(7) + rng.uniform(0, 0.9, 7)) * 2 * np.pi / 7
    return np.column_stack([np.cos(angles), np.sin(angles)]) * rng.uniform(0.3, 3, (7, 1))


def test_random_boxes():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(4000):
        a, b = (tuple(rng.uniform(-4, 4, 3)) for _ in range(2))
        a_size, b_size = (tuple(rng.uniform(0.1, 8, 2)) for _ in range(2))
        verdicts.append(by_shapely(a, box_corners(*a_size), b, box_corners(*b_size)))
        assert verdicts[-1] in (None, by_boxes(a, a_size, b, b_size))
    assert min(verdicts.count(True), verdicts.count(False)) > 1000


def test_random_polygons_that_are_not_convex():
    rng, verdicts = np.random.default_rng(1), []
    for _ in range(600):
        shapes = (
            tuple(rng.uniform(-2.5, 2.5, 3)),
            star(rng),
            tuple(rng.uniform(-2.5, 2.5, 3)),
            star(rng)[::-1],
        )
        verdicts.append(by_shapely(*shapes))
        assert verdicts[-1] in (None, by_pieces(*shapes))
    assert min(verdicts.count(True), verdicts.count(False)) > 150


HALVES = st.integers(-8, 8).map(lambda n: n / 2)
SIZES = st.tuples(*[st.sampled_from([1.0, 2.0, 6.0])] * 2)


@given(HALVES, HALVES, SIZES, SIZES)
def test_touching_counts_as_overlap(x, y, a_size, b_size):
    expected = abs(x) <= (a_size[0] + b_size[0]) / 2 and abs(y) <= (a_size[1] + b_size[1]) / 2
    assert by_boxes((0.0, 0.0, 0.0), a_size, (x, y, 0.0), b_size) == expected
    assert (
        by_pieces((0.0, 0.0, 0.0), box_corners(*a_size), (x, y, 0.0), box_corners(*b_size))
        == expected
    )


def test_boxes_that_cross_like_a_plus_sign():
    assert assess(scene({}, {"heading": np.pi / 2})).contact


@pytest.mark.parametrize(
    ("x", "y", "contact"), [(-0.5, 0.6, False), (1.5, 0.6, True), (-0.5, -0.6, True)]
)
def test_the_hollow_of_a_shape_is_free(x, y, contact):
    post = {"x": x, "y": y, "types": "static", "length": 0.3, "width": 0.3}
    assert assess(scene({}, post, outlines={"ego": L_SHAPE})).contact == contact


def test_the_polygon_of_a_circle_just_encloses_it():
    polygon = shapely.Polygon(circle_corners(2.0))
    assert polygon.exterior.distance(shapely.Point(0, 0)) == pytest.approx(2.0)
    assert polygon.bounds == pytest.approx((-2, -2, 2, 2))


@pytest.mark.parametrize(
    "corners", [[(0, 0), (1, 1)], [(0, 0), (1, 1), (2, 2)], [(0, 0), (1, 0), (np.nan, 1)]]
)
def test_polygons_without_area_are_refused(corners):
    with pytest.raises(InputError, match="polygon"):
        Outline.from_polygons(corners)
