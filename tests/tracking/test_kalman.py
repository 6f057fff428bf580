"""The smoother on long recordings."""

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from closecall import Recording, clean
from closecall.scenarios.builder import Actor
from closecall.scenarios.tracker_noise import NOISES, tracked
from closecall.tracking import kalman


def test_smoothing_in_blocks_changes_nothing(monkeypatch):
    actors = (Actor(str(n), 0, 10.0 * n, 15, braking=(2.0, 5.0)) for n in range(7))
    tracks = pl.concat(actor.track(np.arange(40) / 10) for actor in actors)
    recording = Recording(tracked(tracks, NOISES["roadside"], np.random.default_rng(0)))
    whole = clean(recording).tracks
    monkeypatch.setattr(kalman, "_BLOCK", 70)
    assert_frame_equal(clean(recording).tracks, whole, rel_tol=0, abs_tol=1e-9)
