"""The filter moves standing vehicles apart, and nothing else."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import truncnorm

from closecall import Recording, assess_recording
from closecall.scenarios.builder import Actor
from closecall.tracking.estimation import estimated


def pair(x, y=0.0, speed=0.0, sds=(0.2, 0.2), heading=0.0, kind="car"):
    """Two boxes of 4.5 by 1.8 m. The second is at (x, y) in the frame of the first."""
    place = (x + 1j * y) * np.exp(1j * heading)
    actors = Actor("a", 0, 0, speed, heading), Actor("b", place.real, place.imag, speed, heading)
    tracks = [
        actor.track(np.arange(11) / 10).with_columns(position_sd=sd, length=4.5, width=1.8)
        for actor, sd in zip(actors, sds, strict=True)
    ]
    return Recording(pl.concat([tracks[0], tracks[1].with_columns(type=pl.lit(kind))]))


def moves(recording):
    """Of the two, by the filter, in the last frame."""
    before, after = (r.scene(1.0, "a") for r in (recording, estimated(recording, "filtered")))
    return (after.x - before.x) + 1j * (after.y - before.y)


@pytest.mark.parametrize("heading", [0.0, 2.0])
@pytest.mark.parametrize("gap", [-0.4, 0.0, 0.5])
@pytest.mark.parametrize(("direction", "size"), [(1, 4.5), (-1, 4.5), (1j, 1.8)])
def test_the_gap_becomes_the_mean_of_those_that_leave_room(direction, size, gap, heading):
    place, sd = direction * (size + gap), np.hypot(0.15, 0.3)
    found = moves(pair(place.real, place.imag, sds=(0.15, 0.3), heading=heading))
    rise = truncnorm.mean((0.2 - gap) / sd, np.inf, gap, sd) - gap
    assert found == pytest.approx(np.array([-0.2, 0.8]) * rise * direction * np.exp(1j * heading))


@pytest.mark.parametrize(
    "recording",
    [
        pair(4.4, speed=1.0),
        pair(4.4, sds=(0.0, 0.0)),
        pair(3.0),
        pair(6.0),
        pair(4.4, kind="pedestrian"),
    ],
    ids=["moving", "exact", "too deep for noise", "far apart", "pedestrian"],
)
def test_others_stay_where_they_are(recording):
    assert abs(moves(recording)).max() < 1e-9
    assert "overlap" not in estimated(recording, "filtered").repairs["repair"]


def test_a_queue_whose_boxes_touch_is_no_collision_and_the_user_is_told():
    queue = pair(4.4)
    assert assess_recording(queue, "a", tracks="raw")["criticality"].min() > 0.6
    assert assess_recording(queue, "a")["criticality"].max() < 0.3
    repairs = estimated(queue, "filtered").repairs
    assert repairs.filter(repair="overlap")["id"].to_list() == ["a", "b"]
