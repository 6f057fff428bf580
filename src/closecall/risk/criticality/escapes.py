"""Choosing the way out among the ego's hypotheses, and putting it in words."""

import math
from itertools import groupby

import numpy as np

from closecall.arrays import Flags, Floats, Records
from closecall.compiled.jit import kernel
from closecall.compiled.pack import WIDTH
from closecall.risk.criticality.hypotheses import parent_of
from closecall.risk.criticality.inputs.kernel_parameters import FIXED, PEDESTRIAN
from closecall.risk.criticality.trajectories import Trajectories
from closecall.settings import MOST_SECTIONS

_OVERHANG = 0.5  # m that a vehicle's side may be past the road's edge: lanes end before asphalt
_SAME_EFFORT = 1e-3  # m/s²
_DELAY_WORTH = 100.0  # m/s² of effort that putting off an impact by a second is worth
_JUST_UNDER, _JUST_OVER = 1 - 1e-6, 1 + 1e-5  # so that rounding does not choose
_OFF_CENTRE = 0.3  # m
_TURN = 0.6  # rad


@kernel
def choose(packs: Records, params_array: Records, ranked: Flags, criticality: float) -> int:
    """The best hypothesis in `packs` that is not yet `ranked`, or -1.

    It stays on the road, or as nearly as any does. Its risk is within the tolerance of the least,
    though not thereby above the criticality. Among those, it is the gentlest; but if they all end
    in a collision, it is the one that puts it off longest and brakes hardest.
    """
    allowed = lowest = cheapest = np.inf
    for pack in packs:
        for slot in range(pack.size):
            allowed = min(allowed, pack.excursion[slot] + _OVERHANG)
    for number, pack in enumerate(packs):
        for slot in range(pack.size):
            if pack.risk[slot] < lowest and pack.excursion[slot] <= allowed:
                lowest = lowest if ranked[number * WIDTH + slot] else pack.risk[slot]
    bearable = min(lowest + params_array[0].escape_tolerance, max(lowest, criticality * _JUST_OVER))
    best = -1
    doomed = lowest >= params_array[0].unavoidable_risk
    if not doomed:
        bearable = min(bearable, params_array[0].unavoidable_risk * _JUST_UNDER)
    for number, pack in enumerate(packs):
        for slot in range(pack.size):
            if pack.risk[slot] > max(bearable, lowest) or pack.excursion[slot] > allowed:
                continue
            cost = np.float64(pack.effort[slot])
            if doomed:
                impact = (
                    pack.timing[slot] / max(pack.risk[slot], _SAME_EFFORT) * params_array[0].step
                )
                cost += 2 * min(pack.acceleration[slot], 0.0) - _DELAY_WORTH * impact
            if cost < cheapest - _SAME_EFFORT and not ranked[number * WIDTH + slot]:
                best, cheapest = number * WIDTH + slot, cost
    return best


def describe(trajectories: Trajectories, body: int, hypothesis: int) -> str:
    """One of a body's hypotheses in words, such as "brake 7.3 m/s², left lane"."""
    table = np.empty((3, MOST_SECTIONS))
    found = _read(trajectories, body, hypothesis, table)
    role, sections, acceleration, delay, centre, turn = found
    if role == FIXED:
        return "stay"
    offsets, lanes, oncoming = table[:, :sections].tolist()
    longitudinal = _longitudinal(acceleration) + (
        "" if math.isnan(delay) else f" after {delay:.1f} s"
    )
    if role == PEDESTRIAN:
        return f"{longitudinal}, {_walk(offsets[-1])}"
    branch = f", turning {_side(turn)}" if abs(turn) > _TURN else ""
    if any(lanes):
        lateral = " then ".join([name for name, _ in groupby(map(_lane_name, lanes, oncoming))])
    else:
        lateral = _within_lane(sum(offsets) / sections - centre)
    return f"{longitudinal}, {lateral}{branch}"


@kernel
def _read(
    trajectories: Trajectories,
    number: int,
    hypothesis: int,
    targets: Floats,
) -> tuple[int, int, float, float, float, float]:
    """What `describe` needs; Python reads records slowly. The delay is NaN without a reaction.

    `targets` gets rows for the offset, the lane and oncoming traffic, with a column a section.
    """
    bodies, params_array, routes, packs, _ = trajectories
    body, params = bodies[number], params_array[0]
    pack = packs[body.first_pack + hypothesis // WIDTH]
    slot = hypothesis % WIDTH
    route = routes[body.first_route + int(pack.route[slot])]
    reacts = params.reaction[body.role, hypothesis * params.profiles[body.role] // body.hypotheses]
    acceleration = pack.acceleration[slot]
    delay = pack.delay[slot] if reacts else np.nan
    for section in range(params.sections - 1, -1, -1):
        target = targets[:, section]
        at = (section, int(pack.target[slot]))
        target[0], target[1], target[2] = route.offset[at], route.lane[at], route.oncoming[at]
        if pack.parent_pack >= 0:
            parent, slot = parent_of(pack, slot)
            pack = packs[parent]
    return body.role, params.sections, acceleration, delay, route.centre, route.turn


def _longitudinal(acceleration: float) -> str:
    if abs(acceleration) < 0.05:
        return "keep speed"
    return f"{'accelerate' if acceleration > 0 else 'brake'} {abs(acceleration):.1f} m/s²"


def _side(amount: float) -> str:
    return "left" if amount > 0 else "right"


def _walk(turn: float) -> str:
    degrees = round(math.degrees(math.remainder(turn, math.tau)))
    return f"{abs(degrees)}° to the {_side(degrees)}" if degrees else "straight on"


def _within_lane(offset: float) -> str:
    return f"{_side(offset)} side of own lane" if abs(offset) > _OFF_CENTRE else "own lane"


def _lane_name(lane: float, oncoming: float) -> str:
    if not lane:
        return "own lane"
    return f"{_side(lane)} lane{' (oncoming)' if oncoming else ''}"
