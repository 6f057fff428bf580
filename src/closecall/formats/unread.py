"""Formats that closecall does not read: telling them, and saying what to do."""

import re

from closecall.errors import InputError
from closecall.formats.text import PARQUET, ZIP

_TABLE = "a table of time, id, x and y in metres"
_ROS = f"write the messages of its tracked objects to {_TABLE}, as with the rosbags package"
_SIGNATURES = {  # what a file begins with: its name, and the remedy
    rb"..\x0e\0CARLA_RECORDER|Version: \d+\s+Map: ": (
        "a CARLA recorder log",
        f"replay it in CARLA and write the actors to {_TABLE}; CARLA's y and yaw are left-handed",
    ),
    rb"#ROSBAG V": ("a ROS 1 bag", _ROS),
    rb"rosbag2_bagfile_information:": ("the metadata of a ROS 2 bag", _ROS),
    rb"SQLite format 3\0.*CREATE TABLE topics": ("a ROS 2 bag", _ROS),
    rb"\x89MCAP0\r\n\x01.{8}\x04\0\0\0ros[12](?!.*osi3\.)": ("a ROS bag in MCAP", _ROS),
    rb"SQLite format 3\0": ("an SQLite database", f"export its tracks to {_TABLE}"),
    rb"(?!\0{4}).{3}[\0-\x0f]\0{4}.{4}[\x08-\x7f]": (
        "a TFRecord, as Waymo's Open Dataset has them",
        f"write the tracks of a scenario to {_TABLE}, with Waymo's own package",
    ),
    rb"\n.{1,2}\n(?:\x0520\d\d[a-z]|\x03\d\.\d)\x12": (
        "a CommonRoad scenario in protobuf",
        "save it as XML with commonroad-io's CommonRoadFileWriter",
    ),
    rb"\s*(?:\d+(?:\.0+)?, ?-?\d+(?:\.0+)?(?:, ?-?[\d.]+){5,8},?\s*(?:\n|\Z)){2}": (
        "text with no header, like MOT's boxes in pixels",
        f"project each box's foot onto the ground, and write {_TABLE}, with a header",
    ),
    rb"\n{4,}\Z": (
        "a file of empty lines, like SUMO's with --output.column-header none",
        "simulate again with a header",
    ),
}
_ROOTS = {
    "OpenSCENARIO": ("an OpenSCENARIO script", "play it in esmini with --csv_logger or --osi_file"),
    "network": ("a Vissim network", "simulate it, and give the vehicle record (.fzp)"),
    **dict.fromkeys(
        ("routes", "additional", "configuration", "sumoConfiguration"),
        ("an input of SUMO", "run SUMO with --fcd-output, and give that file"),
    ),
}
_EXAMINED = 2**16  # bytes
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")


def refuse_known(content: bytes) -> None:
    """Raise an error that names the format of `content`, if it is one that we do not read."""
    for signature, (name, remedy) in _SIGNATURES.items():
        if re.match(signature, content[:_EXAMINED], re.S):
            raise _refusal(name, remedy)


def refuse_binary(content: bytes) -> None:
    """Raise an error if `content` is neither text, in any encoding, nor a packed table."""
    start = content[:1024]
    if start.startswith((PARQUET, ZIP, b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")):
        return
    # UTF-16 without a mark has its zeros in every other byte.
    if all(len(_CONTROL.findall(half)) > len(half) / 50 for half in (start[::2], start[1::2])):
        raise InputError(
            f"this is a binary file in no format that closecall reads; export {_TABLE}"
        )


def refusal_of_root(tag: str) -> InputError:
    """The error for XML whose root is none of ours."""
    if tag in _ROOTS:
        return _refusal(*_ROOTS[tag])
    return InputError(f"XML with the root <{tag}> is not a format that closecall reads")


def _refusal(name: str, remedy: str) -> InputError:
    return InputError(f"this is {name}, which closecall does not read; {remedy}")
