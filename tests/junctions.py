"""A junction of four two-way arms around the origin, for tests of traffic rules."""

import numpy as np

from closecall import Lane, Road, StopLine, TrafficLight, TrafficRules
from closecall.geometry.outline import placed
from closecall.geometry.polyline import widened

ARMS = ("west", "south", "east", "north")
SIDE, MOUTH, ARM = 1.75, 9.0, 120.0  # m from the middle: to a lane, a stop line, an arm's end


def _lanes():
    """From the west, "west" forks into "west left", "west straight" and "west right"."""
    quarter = np.linspace(0, np.pi / 2, 16)
    arc = np.column_stack([np.sin(quarter), 1 - np.cos(quarter)])
    turns = {
        "right": arc * (MOUTH - SIDE, SIDE - MOUTH),
        "straight": np.array([(0, 0), (2 * MOUTH, 0)]),
        "left": arc * (MOUTH + SIDE),
    }
    for number, arm in enumerate(ARMS):
        parts = {
            arm: ([(-ARM, -SIDE), (-MOUTH, -SIDE)], [f"{arm} {turn}" for turn in turns]),
            f"to {arm}": ([(-MOUTH, SIDE), (-ARM, SIDE)], []),
        }
        for on, (turn, line) in enumerate(turns.items(), 1):
            parts[f"{arm} {turn}"] = line - (MOUTH, SIDE), [f"to {ARMS[(number + on) % 4]}"]
        for name, (centre, successors) in parts.items():
            left, right = widened(placed(np.array(centre), 0, 0, number * np.pi / 2), 2 * SIDE)
            yield Lane(id=name, left=left, right=right, successors=tuple(successors))


LANES = tuple(_lanes())


def junction(signs=None, lights=None, **rules):
    """With a sign, or a light that is named like its arm, on some arms. A light may be a state."""
    signs, lights = signs or {}, lights or {}
    lines = [
        StopLine(
            lane=arm, station=ARM - MOUTH, sign=signs.get(arm), light=arm if arm in lights else None
        )
        for arm in signs | lights
    ]
    timed = {
        arm: TrafficLight([0], [light], 1) if isinstance(light, str) else light
        for arm, light in lights.items()
    }
    return Road(LANES, TrafficRules(stop_lines=lines, lights=timed, **rules))


def coming(arm, before, speed, **more):
    """A car on `arm`, whose front is `before` [m] short of the stop line."""
    heading = ARMS.index(arm) * np.pi / 2
    x, y = placed(np.array([-MOUTH - before - 2.25, -SIDE]), 0, 0, heading)
    return {"x": x, "y": y, "heading": heading, "speed": speed, **more}
