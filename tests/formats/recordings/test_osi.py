"""OSI's stationary objects, polygons and message types."""

import struct

import betterosi as osi
import numpy as np
import polars as pl
import pytest

from closecall import InputError, assess_recording, load

About = osi.StationaryObject.Classification
FRAMES = 10


def thing(name=9, kind="OTHER", place=(25, 0, 0.5), size=(1, 8, 1), polygon=(), yaw=0.0, **looks):
    return osi.StationaryObject(
        id=osi.Identifier(value=name),
        base=osi.BaseStationary(
            dimension=osi.Dimension3d(
                **dict(zip(("length", "width", "height"), size, strict=False))
            ),
            position=osi.Vector3d(**dict(zip("xyz", place, strict=True))),
            orientation=osi.Orientation3d(yaw=yaw),
            base_polygon=[osi.Vector2d(x=x, y=y) for x, y in polygon],
        ),
        classification=About(type=About.Type[kind], **looks),
        source_reference=[osi.ExternalReference(identifier=["restrictions:"])] if looks else [],
    )


def truths(standing, level=0.0, grade=0.0):
    """A car drives along x at 15 m/s. `standing` lists the stationary objects by frame."""
    for frame in range(FRAMES):
        x = 1.5 * frame
        car = osi.BaseMoving(
            dimension=osi.Dimension3d(length=4.5, width=1.8, height=1.5),
            position=osi.Vector3d(x=x, y=0.0, z=level + grade * x + 0.75),
            orientation=osi.Orientation3d(yaw=0.0),
            velocity=osi.Vector3d(x=15.0),
        )
        yield osi.GroundTruth(
            timestamp=osi.Timestamp(nanos=frame * 10**8),
            moving_object=[osi.MovingObject(id=osi.Identifier(value=0), base=car)],
            stationary_object=standing.get(frame, []),
        )


def read(folder, messages, name="trace.osi", extra=b""):
    encoded = [message.to_binary() + extra for message in messages]
    (folder / name).write_bytes(b"".join(struct.pack("<I", len(m)) + m for m in encoded))
    return load(folder / name)


PARKING = {
    "material": About.Material.CONCRETE,
    "density": About.Density.SOLID,
    "color": About.Color.GREY,
}


@pytest.mark.parametrize(
    ("standing", "road", "remark"),
    [
        (thing(), {}, None),
        (thing(kind="WALL", place=(25, 0, 0), size=(1, 8)), {}, None),
        (thing(kind="CURBSTONE", place=(25, 0, 0.06), size=(1, 8, 0.12)), {}, None),
        (thing(place=(25, 0, 300.5)), {"level": 300}, None),
        (thing(place=(60, 0, 6.5)), {"grade": 0.1}, None),
        (thing(place=(25, 0, 0), size=(4, 8, 0)), {}, "flat objects"),
        (thing(place=(25, 0, 0), size=(4, 8, 0.02)), {}, "flat objects"),
        (thing(place=(25, 0, 2), size=(5, 2.5, 4), **PARKING), {}, "parking spaces"),
        (thing(place=(25, 0, 5.5)), {}, "above the tallest"),
        (thing(place=(25, 0, -14.5)), {"level": -20}, "above the tallest"),
        (thing(), {"level": 7}, "below the road"),
        (thing(kind="SPEED_BUMP"), {}, "speed bumps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_only_what_stands_in_the_way_is_an_obstacle(tmp_path, standing, road, remark):
    recording = read(tmp_path, truths({0: [standing]}, **road))
    assert ("9" in recording.ids) == (remark is None)
    assert remark is None or any(remark in notice for notice in recording.notices)


def frames_of(recording):
    spans = recording.tracks.group_by("id").agg(first=pl.col("time").min(), count=pl.len())
    return {name: (round(first * 10), count) for name, first, count in spans.rows() if name != "0"}


def test_objects_stay_when_only_new_ones_are_listed(tmp_path):
    recording = read(tmp_path, truths({0: [thing(0)], 4: [thing(2)]}))
    assert frames_of(recording) == {"static:0": (0, 10), "2": (4, 6)}


def test_objects_go_when_all_are_listed_each_time(tmp_path):
    standing = {frame: [thing(1), thing(2)][: 2 if frame < 3 else 1] for frame in range(6)}
    assert frames_of(read(tmp_path, truths(standing))) == {"1": (0, 6), "2": (0, 3)}


@pytest.mark.parametrize(
    ("size", "polygon", "in_the_way"),
    [
        ((0, 0, 1), [(-18, -1), (0, -1), (0, 1), (-18, 1)], True),
        ((30, 30, 1), [(-5, -9), (5, -9), (5, 9)], False),
        ((30, 30, 1), [(-20, -60), (5, -60), (5, 9), (3, 9), (3, -58), (-20, -58)], False),
    ],
)
def test_the_polygon_counts_and_not_the_box(tmp_path, size, polygon, in_the_way):
    standing = thing(9, "BUILDING", (22, 10, 0.5), size, polygon, yaw=np.pi / 2)
    table = assess_recording(read(tmp_path, truths({0: [standing]})), "0")
    assert table["criticality"][-1] == pytest.approx(float(in_the_way), abs=0.01)


@pytest.mark.parametrize("name", ["20260101T000000Z_gt_380_4259_10_x.osi", "sd_card"])
@pytest.mark.parametrize("wrapped", [False, True])
def test_unknown_fields_are_passed_over(tmp_path, name, wrapped):
    messages = truths({0: [thing()]})
    if wrapped:
        messages = (osi.SensorView(timestamp=m.timestamp, global_ground_truth=m) for m in messages)
    assert read(tmp_path, messages, name, extra=b"\xc0\xb2\x04\x01").tracks.height == 2 * FRAMES


def test_other_messages_are_refused(tmp_path):
    with pytest.raises(InputError, match="record GroundTruth or SensorView"):
        read(tmp_path, [osi.SensorData(timestamp=osi.Timestamp(seconds=1))])
