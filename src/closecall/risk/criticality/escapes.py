"""Choosing the way out among the ego's hypotheses, and putting it in words."""

import math
from itertools import groupby

import numpy as np

from closecall.arrays import Flags, Singles
from closecall.compiled.jit import hot_kernel
from closecall.compiled.pack import WIDTH
from closecall.risk.criticality import hypotheses
from closecall.risk.criticality.engine import Frame
from closecall.risk.criticality.lanes import LANE, OFFSET, ONCOMING
from closecall.risk.criticality.plan import FIXED, WALKER

_OVERHANG = 0.5  # m that a vehicle's side may be past the road's edge: lanes end before asphalt
_SAME_EFFORT = 1e-3  # m/s²
_OFF_CENTRE = 0.3  # m
_TURN = 0.6  # rad


@hot_kernel
def choose(
    risks: Singles, efforts: Singles, excursions: Singles, ranked: Flags, slack: float, cap: float
) -> int:
    """The best hypothesis that is not yet `ranked`, or -1.

    It stays on the road, or as nearly as any does. Its risk is within `slack` of the least, though
    not thereby above `cap`. Among those, it is the gentlest.
    """
    allowed = np.inf
    for excursion in excursions:
        allowed = min(allowed, excursion + _OVERHANG)
    lowest = np.inf
    for number in range(len(risks)):
        if excursions[number] <= allowed and not ranked[number]:
            lowest = min(lowest, risks[number])
    bearable = min(lowest + slack, max(lowest, cap))
    best, gentlest = -1, np.inf
    for number in range(len(risks)):
        candidate = excursions[number] <= allowed and risks[number] <= bearable
        if candidate and not ranked[number] and efforts[number] < gentlest - _SAME_EFFORT:
            best, gentlest = number, efforts[number]
    return best


def describe(frame: Frame, body: int, hypothesis: int) -> str:
    """A hypothesis in words, such as "brake 7.3 m/s², left lane"."""
    role, slots = frame.bodies["role"][body], frame.listed.slots
    if role == FIXED:
        return "stay"
    pack, slot = divmod(int(frame.listed.first_pack[body]) * WIDTH + hypothesis, WIDTH)
    route = int(slots[hypotheses.ROUTE, pack, slot])
    pace = _pace(float(slots[hypotheses.ACCELERATION, pack, slot]))
    aims = []
    for section in reversed(range(frame.routes.targets.shape[1])):
        target = int(slots[hypotheses.TARGET, pack, slot])
        aims.append(frame.routes.targets[:, section, route, target].tolist())
        if (parent := int(frame.listed.packs["parent"][pack])) >= 0:
            pack, slot = divmod(parent * WIDTH + int(slots[hypotheses.PARENT, pack, slot]), WIDTH)
    if role == WALKER:
        return f"{pace}, {_walk(aims[0][OFFSET])}"
    turn = float(frame.routes.routes["turn"][route])
    branch = f", turning {_side(turn)}" if abs(turn) > _TURN else ""
    return f"{pace}, {_lanes(aims[::-1])}{branch}"


def _pace(acceleration: float) -> str:
    if abs(acceleration) < 0.05:
        return "keep speed"
    return f"{'accelerate' if acceleration > 0 else 'brake'} {abs(acceleration):.1f} m/s²"


def _side(amount: float) -> str:
    return "left" if amount > 0 else "right"


def _walk(turn: float) -> str:
    degrees = round(math.degrees(math.remainder(turn, math.tau)))
    return f"{abs(degrees)}° to the {_side(degrees)}" if degrees else "straight on"


def _lanes(aims: list[list[float]]) -> str:
    if not any(aim[LANE] for aim in aims):
        offset = sum(aim[OFFSET] for aim in aims) / len(aims)
        return f"{_side(offset)} side of own lane" if abs(offset) > _OFF_CENTRE else "own lane"
    names = (
        f"{_side(aim[LANE])} lane{' (oncoming)' if aim[ONCOMING] else ''}" if aim[LANE] else "own lane"
        for aim in aims
    )
    return " then ".join(name for name, _ in groupby(names))
