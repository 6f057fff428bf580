"""The direct codecs against thriftpy2 and the general checks."""

import dataclasses

import numpy as np
import pytest

from closecall import InputError, Road, assess
from closecall.service import calls, reply_codec, wire
from closecall.service.scene_codec import scene_fields
from scenes import L_SHAPE, scene

TYPES, USUAL_ROAD = wire.structs(), Road()
DIVIDERS = [[(0.0, y), (40.0, y), (80.0, y + 1)] for y in (1.75, -1.75)]
TRAFFIC = dataclasses.replace(
    scene({"speed": 20}, {"x": 15, "y": 0.3, "speed": 9, "types": "bus"}),
    ids=["ego", "böt"],
    heading=[0.01, 0.02],
    acceleration=[-1, 2],
    yaw_rate=[0.03, 0.04],
    height=[np.nan, 3.1],
)
BLURRED = dataclasses.replace(TRAFFIC, position_sd=[0, 0.2], speed_sd=0.3, heading_sd=[0.05, 0])


def arguments(*given):
    return wire.field(wire.STRUCT, 1) + scene_fields(*given) + 2 * wire.STOP


def read_generally(body):
    return calls._scene(wire.decoded(body, TYPES.Closecall.assess_args()).scene, USUAL_ROAD)


def contents(found):
    return found.ego, found.ids, found.types, found._states, found._uncertainties


def altered(body):
    """Cut short at every place, and with each byte changed in several ways."""
    for place, byte in enumerate(body):
        yield body[:place]
        for value in {0, 4, 11, 255, byte ^ 1, byte ^ 64} - {byte}:
            yield body[:place] + bytes([value]) + body[place + 1 :]


@pytest.mark.parametrize("sent", [TRAFFIC, BLURRED])
def test_both_readers_get_the_scene_that_was_written(sent):
    body = arguments(sent, DIVIDERS, [0])
    plain, general = calls._plain_scene(body, USUAL_ROAD), read_generally(body)
    np.testing.assert_equal(contents(plain), contents(sent))
    np.testing.assert_equal(contents(general), contents(sent))
    assert plain.road is general.road is not USUAL_ROAD


def test_an_outline_is_left_to_the_general_reader():
    sent = dataclasses.replace(TRAFFIC, outlines={"böt": L_SHAPE})
    body = arguments(sent, None, ())
    assert calls._plain_scene(body, USUAL_ROAD) is None
    np.testing.assert_equal(contents(read_generally(body)), contents(sent))


def test_whatever_is_read_directly_is_valid_and_read_the_same_in_general():
    bare = TYPES.Scene("a", [TYPES.RoadUser("a", 1.0, 2.0, 0.5, 9.0, None, 4.0, 2.0)])
    taken = left = 0
    for body in (arguments(BLURRED, None, ()), wire.body_of(TYPES.Closecall.assess_args(bare))):
        for each in altered(body):
            if plain := calls._plain_scene(each, USUAL_ROAD):
                np.testing.assert_equal(contents(plain), contents(read_generally(each)))
            taken, left = taken + bool(plain), left + (not plain)
    assert min(taken, left) > 500


def test_dividers_are_checked_on_the_direct_way_too():
    with pytest.raises(InputError, match="left to right"):
        calls._plain_scene(arguments(TRAFFIC, DIVIDERS[::-1], ()), USUAL_ROAD)


@pytest.mark.parametrize("traffic", [TRAFFIC, scene({"speed": 20})])
def test_a_reply_is_thriftpy2s_byte_for_byte_and_is_read_back(traffic):
    result, poses = assess(traffic), np.arange(6.0).reshape(2, 3)
    names = [field.name for field in dataclasses.fields(reply_codec.Reply)][:-1]
    fields = {name: getattr(result, name) for name in names}
    way = TYPES.Trajectory(result.settings.step, *poses.T.tolist())
    general = TYPES.Closecall.assess_result(TYPES.Assessment(escape_trajectory=way, **fields))
    body = reply_codec.written(result, poses)
    assert body == wire.body_of(general)
    np.testing.assert_equal(vars(reply_codec.plain_reply(body)), fields | {"escape_poses": poses})
    for each in altered(body):
        if reply_codec.plain_reply(each):
            wire.Inbox.check(each)


def test_a_later_releases_field_is_left_to_the_general_reader():
    body = reply_codec.written(assess(TRAFFIC), np.zeros((2, 3)))
    assert reply_codec.plain_reply(body[:-2] + wire.field(wire.BOOL, 99) + b"\1\0\0") is None
