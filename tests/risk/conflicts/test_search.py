"""What counts as a conflict, on scripted encounters and on real traffic."""

import numpy as np
import polars as pl
import pytest

from closecall import Outline, Recording, Settings, clean, load
from closecall.geometry.overlap import boxes_overlap
from closecall.risk.conflicts.contacts import contacts
from closecall.risk.conflicts.description import severity
from closecall.risk.conflicts.driven import Driven
from closecall.risk.conflicts.search import find_conflicts
from closecall.scenarios.builder import LANE, Actor, boxes_of
from closecall.scenarios.catalogue import CATALOGUE
from closecall.scenarios.events import FAMILIES, event
from closecall.scenarios.tracker_noise import NOISES, tracked
from closecall.tracking.estimation import TRACKS, estimated
from evaluation import ordinary_traffic


def played(*actors, duration=8, rate=10):
    return pl.concat([actor.track(np.arange(duration * rate + 1) / rate) for actor in actors])


def found_in(tracks, noise=None, threshold=0.25, seed=0, **options):
    if noise:
        tracks = tracked(tracks, NOISES[noise], np.random.default_rng(seed))
    recording = tracks if isinstance(tracks, Recording) else Recording(tracks, **options)
    return find_conflicts(clean(recording), Settings.driver(), threshold)


def reasons(findings):
    assert not findings.conflicts
    return [row["reason"] for row in findings.artefacts]


@pytest.mark.parametrize("family", FAMILIES)
def test_events_are_found_and_their_twins_are_not(family):
    for seed, noise in enumerate(("none", "5 cm", "roadside")):
        critical, harmless = event(family, seed)
        (conflict,) = found_in(critical, noise, seed=seed).conflicts
        assert conflict["contact"] == (family == "crash")
        assert not found_in(harmless, noise, seed=seed).conflicts


def test_the_catalogues_collisions_are_found_and_no_others():
    for name, scenario in CATALOGUE.items():
        conflicts = found_in(load(f"scenario:{name}")).conflicts
        assert any(row["contact"] for row in conflicts) == scenario.collides, name


def test_hard_braking_is_told_with_its_margin():
    # From 20 m/s at 8 m/s² it stops in 25 m, 1 m short. The least gap over speed is √(2 × 1 / 8).
    ego = Actor("a", 0, 0, 20, braking=(2.0, 8.0))
    (row,) = found_in(played(ego, Actor("b", 70.5, 0, 0))).conflicts
    assert (row["evidence"], row["evader"], row["evasion"]) == ("evasion", "a", "braking")
    assert row["evasion_acceleration"] == pytest.approx(8)
    assert row["evasion_start"] == pytest.approx(2, abs=0.3)
    assert row["margin"] == pytest.approx(0.5, abs=0.03)
    assert row["closing_speed"] == pytest.approx(20)


def test_a_swerve_counts_and_a_turn_does_not():
    parked = Actor("b", 70, 0, 0, type="static")
    (row,) = found_in(played(Actor("a", 0, 0, 20, swerve=(2.2, 1.8, 3.0)), parked)).conflicts
    assert row["evasion"] == "swerve"
    assert not found_in(played(Actor("a", 0, 0, 9, turn=(48, 15, np.pi / 2)), parked, duration=12))[
        0
    ]


def test_both_may_give_way():
    a = Actor("a", -40, 0, 12, braking=(2.0, 6.5))
    b = Actor("b", 0, -40, 12, np.pi / 2, braking=(2.0, 6.5))
    assert [row["kind"] for row in found_in(played(a, b)).conflicts] == ["crossing"]


@pytest.mark.parametrize(("start", "pet"), [(-30, 0.37), (-34, None)])
def test_a_close_pass_needs_no_reaction(start, pet):
    tracks = played(Actor("a", -20, 0, 10), Actor("b", 0, start, 10, np.pi / 2))
    expected = [("close pass", pytest.approx(pet, abs=0.01))] if pet else []
    assert [(row["evidence"], row["margin"]) for row in found_in(tracks).conflicts] == expected


def test_a_higher_threshold_keeps_only_the_more_critical():
    tracks = played(Actor("a", 0, 0, 15, braking=(2.0, 5.0)), Actor("b", 68, 0, 0))
    (row,) = found_in(tracks).conflicts
    assert 0.25 < row["share"] < 0.95
    assert found_in(tracks, threshold=row["share"] - 0.01).conflicts
    assert "threshold" in reasons(found_in(tracks, threshold=row["share"] + 0.01))[0]


@pytest.mark.parametrize("noise", ["none", "5 cm", "roadside"])
def test_queueing_and_passing_parked_cars_are_no_conflicts(noise):
    queue = [Actor(str(n), -9.0 * n, 0, 10, braking=(1 + 0.4 * n, 2.0)) for n in range(5)]
    parked = [Actor(f"p{n}", 7.0 * n, -2.3, 0) for n in range(4)]
    assert not found_in(played(*queue, *parked, duration=20), noise).conflicts


def test_a_collision_between_samples():
    # The fronts are 85.5 m apart, and close at 50 m/s.
    tracks = played(Actor("a", 0, 0, 25), Actor("b", 90, 0, 25, np.pi), duration=4, rate=1)
    (row,) = found_in(tracks).conflicts
    assert (row["contact"], row["kind"]) == (True, "head-on")
    assert row["impact_time"] == pytest.approx(1.71, abs=0.005)


def test_an_overlap_that_nobody_feels_is_a_collision_only_without_noise():
    tracks = played(Actor("a", -40, 0, 10), Actor("b", 0, -40, 10, np.pi / 2))
    assert [row["contact"] for row in found_in(tracks).conflicts] == [True]
    assert "consequences" in reasons(found_in(tracks, "5 cm"))[0]


def test_an_overlap_by_appearing_or_jumping_is_no_collision():
    tracks = played(Actor("a", 0, 0, 10), Actor("b", 2, LANE, 12))
    jumped = pl.when(pl.col("time") > 0.5).then(0.0).otherwise("y").alias("y")
    assert "appears or jumps" in reasons(found_in(tracks.with_columns(jumped), format="SUMO"))[0]


def test_true_shapes_decide():
    bay = Outline.from_polygons([(-9, 4), (-9, 2), (7, 2), (7, -4), (9, -4), (9, 4)])
    wall, shapes = Actor("wall", 40, 0, type="static"), {"outlines": {"wall": bay}}
    tracks = played(Actor("a", 0, 0, 10), wall).with_columns(
        length=pl.when(id="wall").then(18).otherwise("length"),
        width=pl.when(id="wall").then(8).otherwise("width"),
    )
    (row,) = found_in(tracks, **shapes).conflicts
    assert row["impact_time"] == pytest.approx(4.475, abs=0.03)


def test_a_box_that_shrinks_at_the_edge_of_the_view_is_no_braking():
    tracks = played(Actor("a", 0, 0, 12, braking=(4, 6)), Actor("b", 66, 0, 0))
    seen = tracks.filter((pl.col("id") == "b") | (pl.col("time") < 5))
    assert "begins or ends" in reasons(found_in(seen, "5 cm"))[0]


def test_the_misfit_of_two_joined_pieces_is_no_braking():
    tracks = played(Actor("a", 0, 0, 10), Actor("b", 9, 0, 10))
    second = (pl.col("id") == "a") & (pl.col("time") > 4)
    broken = tracks.with_columns(
        id=pl.when(second).then(pl.lit("c")).otherwise("id"), x=pl.col("x") + 3 * second
    )
    assert "joined" in reasons(found_in(broken.filter(~second | (pl.col("time") > 4.5)), "5 cm"))[0]


def test_a_recording_that_ends_just_before_a_crash():
    tracks = played(Actor("a", 0, 0, 15), Actor("b", 72, 0, 0), duration=4)
    assert [row["evidence"] for row in found_in(tracks, "5 cm").conflicts] == ["unresolved"]


def test_contacts_agree_with_dense_sampling():
    rng = np.random.default_rng(0)
    actors = [
        Actor(str(n), *rng.uniform(-25, 25, 2), rng.uniform(0, 12), rng.uniform(-3, 3))
        for n in range(25)
    ]
    driven, times = Driven(Recording(played(*actors, rate=2)), True), np.linspace(0, 8, 4001)
    boxes = {actor.id: boxes_of(actor.track(times)) for actor in actors}
    expected = {
        (a, b): pytest.approx(times[overlap.argmax()], abs=0.03)
        for a in boxes
        for b in boxes
        if int(a) < int(b) and (overlap := boxes_overlap(*boxes[a], *boxes[b])).any()
    }
    assert len(expected) > 10
    assert {
        (driven.name(c.first), driven.name(c.second)): c.start for c in contacts(driven)
    } == expected


def test_severity_never_saturates_and_puts_collisions_first():
    near = [
        severity(v, margin, collision=False) for v, margin in ((5, 2), (5, 1), (30, 1), (60, 0))
    ]
    ranked = [*near, *(severity(v, 0, collision=True) for v in (0.1, 30, 60))]
    assert (np.diff(ranked) > 0).all()


@pytest.mark.parametrize(
    ("name", "most"), [("TAF-BW", 5), ("KITTI", 5), ("Mcity", 0), ("Songdo", 2)]
)
def test_ordinary_traffic_has_few_conflicts_and_no_collision(data, name, most):
    rows = [row for path in ordinary_traffic.files(name) for row in found_in(load(path)).conflicts]
    assert len(rows) <= most
    assert not any(row["contact"] for row in rows)


def messy(rng):
    """A few road users on their own clocks, with gaps, jumps, noise and only some columns."""
    tracks = []
    for number in range(rng.integers(1, 7)):
        kind = str(rng.choice(["car", "truck", "bicycle", "pedestrian", "static"]))
        start = rng.uniform(-12, 12, 2)
        actor = Actor(
            str(number), *start, rng.choice([0, 1, 12]), rng.uniform(-3, 3), kind, None, (1, 7)
        )
        step = rng.choice([0.04, 0.1, 1.0])
        times = rng.choice([0, 0.013, 2]) + step * np.arange(rng.choice([1, 2, 3, 5, 40]))
        track = actor.track(times).filter((rng.random(len(times)) > 0.2) | (times == times[0]))
        errors = rng.choice([0, 0.05, 0.5]) * rng.normal(size=track.height)
        jumps = 6.0 * (rng.random(track.height) < 0.05).cumsum()
        tracks.append(track.with_columns(pl.col("x") + errors, pl.col("y") + jumps))
    optional = ("heading", "speed", "acceleration", "yaw_rate")
    return Recording(pl.concat(tracks).drop(name for name in optional if rng.random() < 0.5))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("tracks", TRACKS)
def test_messy_recordings_give_finite_states_and_ordered_conflicts(tracks):
    for seed in range(40):
        recording = messy(np.random.default_rng(seed))
        estimate = estimated(recording, tracks, "0")
        assert estimate.times("0").tolist() == recording.times("0").tolist(), seed
        assert np.isfinite(estimate.tracks.drop("id", "type", "height").to_numpy()).all(), seed
        assert estimate.tracks["time", "id"].is_unique().all(), seed
        for row in find_conflicts(estimate, Settings.driver()).conflicts:
            assert row["start"] <= row["peak"] <= row["end"], seed
            assert (row["severity"] >= 1) == row["contact"], seed
