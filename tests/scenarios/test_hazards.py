"""The random scenarios for the supervisor."""

import numpy as np
import pytest
import shapely

from closecall.geometry.outline import box_corners, placed
from closecall.scenarios.builder import Actor
from closecall.scenarios.hazards import HARMLESS, HAZARDS, hazard


def touches(tracks):
    rows = tracks["time", "id", "x", "y", "heading", "length", "width"].rows()
    boxes = {row[:2]: shapely.Polygon(placed(box_corners(*row[5:]), *row[2:5])) for row in rows}
    return any(n != "ego" and box.intersects(boxes[t, "ego"]) for (t, n), box in boxes.items())


@pytest.mark.parametrize("family", [*HAZARDS, *HARMLESS])
def test_a_hazard_collides_after_its_onset_and_a_harmless_scene_never(family):
    recording, onset = hazard(family, 1)
    tracks = recording.tracks
    assert touches(tracks) == (family in HAZARDS)
    assert not touches(tracks.filter(tracks["time"] <= onset + 0.5))


def test_the_seed_decides():
    first, again, other = (hazard("cut-in", seed).recording.tracks for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_an_actor_follows_its_speeds():
    actor = Actor("a", 0, 0, 10, speeds=((1, 10), (3, 4), (4, 6)))
    track = actor.track(np.array([0.5, 2.0, 3.5, 6.0]))
    assert track["x"].to_list() == pytest.approx([5, 18.5, 26.25, 41])
    assert track["speed"].to_list() == [10, 7, 5, 6]
    assert track["acceleration"].to_list() == [0, -3, 2, 0]
