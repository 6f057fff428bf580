"""The verdicts on recorded drives. `make validate` goes through all of NGSIM."""

import polars as pl
import pytest

from closecall import Recording, assess, assess_recording, load
from closecall.tracking.estimation import estimated
from evaluation.data_files import ngsim_scenes
from scenes import moved, reordered


@pytest.mark.parametrize(
    ("name", "ego", "other", "contact"),
    [
        ("DEU_Crit-1_1_T-1", "9", "8", 1.5),
        ("ZAM_Urban-3_3_Repair", "8", "6", 2.4),
        ("OSC_PedestrianCollision-1_1_T-1", "34", "35", 5.6),
    ],
)
def test_recorded_collisions_are_foreseen(data, name, ego, other, contact):
    table = assess_recording(load(data / "commonroad" / f"{name}.xml"), ego)
    first = table["contact"].arg_max()
    assert table["time"][first] == contact
    assert table["criticality"][first - 1] >= 0.9
    assert table["threat"][first - 1] == other


@pytest.fixture(scope="module")
def ordinary(data):
    """Every 25th filtered frame of the NGSIM scenes, with every vehicle as the ego."""
    return [
        recording.scene(*row)
        for recording in (estimated(load(path), "filtered") for path in ngsim_scenes())
        for row in recording.tracks.select("time", "id").sort("id", "time").gather_every(25).rows()
    ]


@pytest.fixture(scope="module")
def verdicts(ordinary):
    return pl.DataFrame({"criticality": assess(scene).criticality} for scene in ordinary)


def test_ordinary_traffic_is_not_critical(verdicts):
    assert verdicts.height > 3000
    assert verdicts["criticality"].median() <= 0.05
    assert (verdicts["criticality"] >= 0.5).mean() <= 0.01


def test_real_scenes_can_be_moved_and_reordered(ordinary):
    for scene in ordinary[::50]:
        elsewhere = reordered(moved(scene, 385_000.3, 3_777_000.7, -2.4))
        assert assess(elsewhere).criticality == pytest.approx(assess(scene).criticality, abs=0.01)


def test_cutting_off_a_real_recording_changes_nothing(data):
    whole = load(ngsim_scenes()[0])
    bare, early = whole.tracks.drop("acceleration", "yaw_rate"), pl.col("time") <= 2
    ego = whole.ids[len(whole.ids) // 4]
    full, cut = (
        assess_recording(Recording(table, whole.road), ego) for table in (bare, bare.filter(early))
    )
    assert cut.equals(full.filter(early))


@pytest.mark.parametrize(
    ("name", "pairs"), [("s1", 25_930_800), ("s2", 86_436_000), ("s2_curve", 86_436_000)]
)
def test_the_papers_workloads(data, name, pairs):
    recording = load(data / "bench" / f"{name}.xml")
    assert {assess(recording.scene(time, "100")).pose_pairs for time in recording.times("100")} == {
        pairs
    }
