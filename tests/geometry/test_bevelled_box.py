"""Bevelled boxes against Shapely."""

import numpy as np
import pytest
import shapely

from closecall.geometry.bevelled_box import BevelledBox, bevelled_around, bevelled_gap, hollow
from closecall.geometry.outline import box_corners, circle_corners, placed
from closecall.geometry.overlap import Pose


def polygon_of(box):
    length, width, along, across = 2 * np.array(box[:4])
    corners = np.vstack([box_corners(length - along, width), box_corners(length, width - across)])
    return np.array(shapely.MultiPoint(corners).convex_hull.exterior.coords[:-1])


def fitted(corners):
    return bevelled_around(corners, *abs(corners).max(axis=0))


def pose_of(x, y, heading):
    return Pose(x, y, np.cos(heading), np.sin(heading))


def test_the_fit_to_an_octagon_a_box_and_a_circle():
    for box in (BevelledBox(2.25, 0.9, 0.4, 0.3, 0.6, 0.8), BevelledBox(2.25, 0.9, 0, 0, 1, 0)):
        assert fitted(polygon_of(box)) == pytest.approx(box)
        assert hollow(box, polygon_of(box)) == pytest.approx(0, abs=1e-12)
    circle = circle_corners(1.0)
    assert fitted(circle) == pytest.approx((1, 1, *[2 - np.sqrt(2)] * 2, *[np.sqrt(0.5)] * 2))
    assert hollow(fitted(circle), circle) == pytest.approx(1 / np.cos(np.pi / 8) - 1)


def test_a_positive_gap_means_apart_and_one_below_the_hollows_means_overlap():
    rng, apart, certain = np.random.default_rng(0), 0, 0
    for _ in range(800):
        hulls = (shapely.MultiPoint(rng.uniform(-1, 1, (30, 2)) * (2, 1)).convex_hull for _ in "ab")
        outlines = [np.array(hull.exterior.coords[:-1]) for hull in hulls]
        boxes, poses = list(map(fitted, outlines)), rng.uniform(-2.5, 2.5, (2, 3))
        gap = bevelled_gap(pose_of(*poses[0]), boxes[0], pose_of(*poses[1]), boxes[1])
        (a, b), (a_box, b_box) = (
            [shapely.Polygon(placed(each, *pose)) for each, pose in zip(both, poses, strict=True)]
            for both in (outlines, map(polygon_of, boxes))
        )
        assert a_box.buffer(1e-9).contains(a)
        assert (gap > 0) == a_box.disjoint(b_box)
        apart += gap > 0
        if gap < -sum(map(hollow, boxes, outlines)):
            assert a.intersects(b)
            certain += 1
    assert min(apart, certain) > 100
