"""The two scenes of Aoude et al., at their scale of model cars. See docs/threat.md."""

from dataclasses import replace
from math import pi
from typing import Any

import numpy as np

from closecall.geometry.outline import placed
from closecall.geometry.polyline import widened
from closecall.scenarios.builder import LANE, Actor, Scenario
from closecall.world.lane import Lane
from closecall.world.road import Road

_LANE = 0.8  # m wide
_MOUTH = 1.2  # m from the middle of the junction to where its arms begin
_ARM = 14.0  # m
_CAR = (0.4, 0.25)  # m
_ARMS = ("south", "east", "north", "west")


def _junction(x: float) -> Road:
    """Four two-way arms around (`x`, 0), with every turn."""
    side, quarter = _LANE / 2, np.linspace(0, pi / 2, 12)
    arc = np.column_stack([1 - np.cos(quarter), np.sin(quarter)])
    through = {  # from the south, by how many arms further on they end
        1: arc * (_MOUTH - side) + (side, -_MOUTH),
        2: np.array([(side, -_MOUTH), (side, _MOUTH)]),
        3: arc * (-(_MOUTH + side), _MOUTH + side) + (side, -_MOUTH),
    }
    lanes = []
    for number, arm in enumerate(_ARMS):
        exits = {_ARMS[(number + on) % 4]: line for on, line in through.items()}
        parts = {
            f"from {arm}": ([(side, -_ARM), (side, -_MOUTH)], [f"{arm} to {to}" for to in exits]),
            f"to {arm}": ([(-side, -_MOUTH), (-side, -_ARM)], []),
        } | {f"{arm} to {to}": (line, [f"to {to}"]) for to, line in exits.items()}
        for name, (centre, successors) in parts.items():
            left, right = widened(placed(np.array(centre), x, 0.0, number * pi / 2), _LANE)
            marking = "none" if name.startswith(arm) else None
            markings: dict[str, Any] = {"left_marking": marking, "right_marking": marking}
            lanes.append(
                Lane(id=name, left=left, right=right, successors=tuple(successors), **markings)
            )
    return Road(lanes)


def full_size_junction() -> Road:
    """The same junction around the origin, for real cars. Its arms begin 1.5 lanes from there."""
    scale, lanes = LANE / _LANE, _junction(0.0).lanes.values()
    return Road(replace(lane, left=lane.left * scale, right=lane.right * scale) for lane in lanes)


MODEL_CARS = {
    "stop-controlled-junction": Scenario(
        "Model cars: one on the minor road runs its stop sign",
        _junction(0.9),
        (
            Actor("ego", 1.3, -1.8, 2.0, pi / 2, size=_CAR),
            Actor("errant", 3.1, 0.2, 1.5, pi, size=_CAR),
            Actor("tree", 2.5, 0.5, type="static", size=(0.15, 0.15)),
        ),
        collides=True,
    ),
    "left-turn-across-path": Scenario(
        "Model cars: an oncoming one turns left without stopping",
        _junction(0.0),
        (
            Actor("ego", 0.4, -4.4, 0.5, pi / 2, size=_CAR),
            Actor("errant", -0.4, 2.0, 0.5, -pi / 2, size=_CAR, turn=(0.8, 1.6, pi / 2)),
        ),
        collides=False,
        duration=20,
    ),
}
