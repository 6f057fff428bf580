"""Where highD and inD differ from a plain table."""

import polars as pl
import pytest

import layouts
from closecall import assess_recording, load


@pytest.mark.parametrize("vx", [0.35, -0.35, 3.0, -0.02])
def test_a_lorry_in_a_queue_lies_along_the_road(tmp_path, vx):
    rows = [
        (frame, name, x + vx * frame / 25, y, length, width, vx, vy)
        for frame in range(10)
        for name, x, y, length, width, vy in ((1, 50, 20, 16, 2.5, -0.1), (2, 56, 17, 4, 2, 0.0))
    ]
    names = ["frame", "id", "x", "y", "width", "height", "xVelocity", "yVelocity"]
    pl.DataFrame(rows, names, orient="row").write_csv(tmp_path / "01_tracks.csv")
    recording = load(tmp_path / "01_tracks.csv")
    assert assess_recording(recording, "2", measures=["gap"])["gap"].to_numpy() == pytest.approx(
        1, abs=1e-4
    )
    assert recording.tracks["speed"].to_numpy() == pytest.approx(abs(vx))


@pytest.mark.parametrize(("recording", "works"), [(10, False), (11, True), (17, True), (18, False)])
def test_ind_has_a_map_of_its_roadworks(tmp_path, recording, works):
    corners = [(49.0, 8.4), (49.0, 8.401), (48.99997, 8.4), (48.99997, 8.401)]
    nodes = "".join(f'<node id="{n}" lat="{a}" lon="{b}"/>' for n, (a, b) in enumerate(corners))
    ways = "".join(f'<way id="{n}"><nd ref="{n}"/><nd ref="{n + 1}"/></way>' for n in (0, 2))
    members = (
        '<member role="left" ref="0"/><member role="right" ref="2"/><tag k="type" v="lanelet"/>'
    )
    for name in ("location1", "location1_construction"):
        folder = tmp_path / "maps" / "lanelets" / f"01_{name}"
        folder.mkdir(parents=True)
        lanelet = f'<relation id="{name}">{members}</relation>'
        (folder / f"{name}.osm").write_text(f"<osm>{nodes}{ways}{lanelet}</osm>")
    (tmp_path / "data").mkdir()
    path = layouts.ind(layouts.drive(), tmp_path / "data")
    meta = path.with_name("03_recordingMeta.csv")
    meta.write_text(meta.read_text().replace("\n3,", f"\n{recording},"))
    assert list(load(path).road.lanes) == ["location1_construction" if works else "location1"]
