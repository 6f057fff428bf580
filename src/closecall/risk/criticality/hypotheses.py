"""Stage 2, first half: every object's hypotheses and their probabilities, laid out in packs.

A hypothesis is a profile and a path, and a path picks one target in each section. The ego picks
freely, so its hypotheses form a tree: each section has packs of its own, whose slots continue from
a parent in the section before. Any other object keeps its target, and its packs span the horizon.
"""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers, Record, Records, Singles
from closecall.compiled.jit import inline, kernel, subroutine
from closecall.compiled.pack import WIDTH
from closecall.risk.criticality.lanes import LANE, OFFSET, ONCOMING, Routes
from closecall.risk.criticality.plan import EGO, WALKER, Plan, section_count, section_start

PACK = np.dtype(
    [
        ("body", "i8"),
        ("size", "i8"),  # slots in use; the rest repeat the last, with no probability
        ("first_section", "i8"),
        ("end_section", "i8"),
        ("parent", "i8"),  # the pack that PARENT counts from; -1 for none
        ("row", "i8"),  # its pose at step s is row + s of the poses
        ("box", "i8"),  # its bounding box in block b is box + b of the boxes
    ]
)
ROUTE, TARGET, PARENT, ACCELERATION, DELAY, PROBABILITY, EFFORT = range(7)  # of a slot

_PATH = np.dtype(
    [
        ("route", "i8"),
        ("target", "i8"),  # in its latest section
        ("parent", "i8"),
        ("offset", "f8"),  # m, of that target
        ("lane", "f8"),
        ("travel", "f8"),  # m moved sideways so far
        ("changes", "f8"),  # of lane
        ("deviation", "f8"),  # m from the reference trajectory, on average
        ("oncoming", "f8"),  # 1 once it has entered a lane of oncoming traffic
    ]
)

_SIDEWAYS_EFFORT = 1.0  # m/s² of braking that are as harsh as a metre of swerving
_ONCOMING_EFFORT = 3.0  # m/s² that are as harsh as entering the oncoming lane
_ROUTE_EFFORT = 3.0  # m/s² that are as harsh as taking the least likely branch


class Hypotheses(NamedTuple):
    """Slot k of pack p is element `p * WIDTH + k`. A body's hypotheses are its last section's."""

    packs: Records  # PACK; the ego's come first
    slots: Singles  # (7, packs, WIDTH)
    first_pack: Integers  # for each body, of its last section; -1 if it was left out
    counts: Integers  # for each body, its hypotheses, even if it was left out
    rows: int  # that the poses of all packs take
    boxes: int  # and their bounding boxes


@kernel
def list_hypotheses(bodies: Records, ego: int, found: Routes, plan: Plan) -> Hypotheses:
    """The hypotheses of the ego and of every body that is near."""
    sections, total = section_count(plan), 0
    counts = np.empty(len(bodies), np.int64)
    for row, body in enumerate(bodies):
        for section in range(0 if body.role == EGO else sections - 1, sections):
            counts[row] = _profile_count(body, plan) * _path_count(body, found, row, section)
            total += body.near * _packs_for(counts[row])
    packs, slots = np.empty(total, PACK), np.zeros((7, total, WIDTH), np.float32)
    first_pack = np.full(len(bodies), -1)

    used = 0
    for turn in range(len(bodies)):
        row = (ego + turn) % len(bodies)
        body = bodies[row]
        if not body.near:
            continue
        paths, parents = _starts(found, row), 0
        for section in range(sections):
            paths = _extend(paths, _path_count(body, found, row, section), body, found, plan, section)
            if body.role == EGO or section == sections - 1:
                size = _profile_count(body, plan) * len(paths)
                own = slice(used, used + _packs_for(size))
                flat = slots.reshape(7, -1)[:, own.start * WIDTH : own.stop * WIDTH]
                _fill_slots(flat, body, paths, parents, plan)
                if section == sections - 1:
                    _score(flat, body, paths, found.routes, plan)
                first_section = section if body.role == EGO else 0
                _fill_packs(packs[own], flat, size, row, first_section, section, first_pack[row])
                first_pack[row], used, parents = used, own.stop, len(paths)

    rows = boxes = 0
    for pack in packs:
        pack.row = rows - section_start(plan, pack.first_section)
        pack.box = boxes - plan.first_block[pack.first_section]
        rows = pack.row + section_start(plan, pack.end_section)
        boxes = pack.box + plan.first_block[pack.end_section]
    return Hypotheses(packs, slots, first_pack, counts, rows, boxes)


@inline
def _packs_for(size: int) -> int:
    return (size + WIDTH - 1) // WIDTH


@inline
def _profile_count(body: Record, plan: Plan) -> int:
    return int(plan.first_profile[body.role + 1] - plan.first_profile[body.role])


@inline
def _path_count(body: Record, found: Routes, row: int, section: int) -> int:
    """The number of distinct paths up to the end of `section`."""
    count = 0
    for route in found.routes[found.first[row] : found.first[row + 1]]:
        count += route.targets ** (section + 1 if body.role == EGO else 1)
    return count


@subroutine
def _starts(found: Routes, row: int) -> Records:
    """For each of a body's routes, the path that has no section yet."""
    paths = np.zeros(found.first[row + 1] - found.first[row], _PATH)
    for number, path in enumerate(paths):
        path.route = found.first[row] + number
        path.offset, path.lane = found.routes[path.route].drift, found.routes[path.route].drift_lane
    return paths


@subroutine
def _extend(
    paths: Records, count: int, body: Record, found: Routes, plan: Plan, section: int
) -> Records:
    """The `count` paths that continue `paths` through `section`."""
    longer, made = np.empty(count, _PATH), 0
    for parent, path in enumerate(paths):
        for target in range(found.routes[path.route].targets):
            if section and body.role != EGO and target != path.target:
                continue
            aim, child = found.targets[:, section, path.route, target], longer[made]
            child.route, child.target, child.parent = path.route, target, parent
            child.offset, child.lane = aim[OFFSET], aim[LANE]
            if body.role == WALKER:  # metres between the ends of this walk and of walking on
                child.offset = 2 * body.speed * plan.values[0].horizon * math.sin(aim[OFFSET] / 2)
            child.travel = path.travel + abs(child.offset - path.offset)
            child.changes = path.changes + abs(child.lane - path.lane)
            child.deviation = path.deviation + abs(child.offset) / section_count(plan)
            child.oncoming = max(path.oncoming, aim[ONCOMING])
            made += 1
    return longer


@inline
def _fill_slots(slots: Singles, body: Record, paths: Records, parents: int, plan: Plan) -> None:
    """Combine each profile with each of `paths`, which continue `parents` shorter ones."""
    for number in range(_profile_count(body, plan)):
        profile = plan.profiles[plan.first_profile[body.role] + number]
        acceleration = profile.share * (body.drive if profile.share > 0 else body.braking)
        for position, path in enumerate(paths):
            slot = number * len(paths) + position
            slots[ROUTE, slot], slots[TARGET, slot] = path.route, path.target
            slots[PARENT, slot] = number * parents + path.parent
            slots[ACCELERATION, slot], slots[DELAY, slot] = acceleration, profile.delay


@inline
def _fill_packs(
    packs: Records, slots: Singles, size: int, row: int, first: int, last: int, parents: int
) -> None:
    """Describe `packs`, which hold `size` slots whose parents begin at pack `parents`."""
    for field in range(PROBABILITY):
        for slot in range(size, slots.shape[1]):
            slots[field, slot] = slots[field, size - 1]
    for number, pack in enumerate(packs):
        pack.body, pack.size = row, min(size - number * WIDTH, WIDTH)
        pack.first_section, pack.end_section = first, last + 1
        skipped = int(slots[PARENT, number * WIDTH]) // WIDTH
        pack.parent = parents + skipped if first else -1
        for slot in range(number * WIDTH, (number + 1) * WIDTH):
            slots[PARENT, slot] -= skipped * WIDTH


@subroutine
def _score(slots: Singles, body: Record, paths: Records, routes: Records, plan: Plan) -> None:
    """Score each hypothesis against the reference trajectory, and normalise within each route.

    score = (w_acceleration · n + w_path · d) / (complexity · oncoming), where n and d fall from 1
    as the profile and the path depart from the reference.
    """
    weights, profiles = plan.weights[0], _profile_count(body, plan)
    own = routes[paths[0].route : paths[len(paths) - 1].route + 1]
    likeness = np.empty(profiles)
    for profile in range(profiles):
        change = abs(slots[ACCELERATION, profile * len(paths)] - body.acceleration)
        likeness[profile] = weights.acceleration * math.exp(-change / weights.acceleration_spread)
    scores, totals = np.empty((profiles, len(paths))), np.zeros(len(own))
    for position, path in enumerate(paths):
        closeness = weights.path * math.exp(-path.deviation / weights.path_spread)
        ease = math.exp(
            -path.travel * math.log(weights.steering_penalty)
            - path.changes * math.log(weights.lane_change_penalty)
            - path.oncoming * math.log(weights.oncoming_penalty)
        )
        for profile in range(profiles):
            scores[profile, position] = max((likeness[profile] + closeness) * ease, 1e-300)
            totals[path.route - paths[0].route] += scores[profile, position]
    _normalise(slots, scores, totals, paths, own)


@inline
def _normalise(slots: Singles, scores: Floats, totals: Floats, paths: Records, own: Records) -> None:
    """Write each hypothesis' probability, and the effort by which escapes are ranked."""
    weight = 0.0
    for route in own:
        weight += route.weight
    for position, path in enumerate(paths):
        route = path.route - paths[0].route
        scale = own[route].weight / weight / totals[route]
        effort = (
            _SIDEWAYS_EFFORT * (path.travel + path.deviation)
            + _ONCOMING_EFFORT * path.oncoming
            + _ROUTE_EFFORT * (1 - own[route].weight / own[0].weight)
        )
        for profile in range(len(scores)):
            slot = profile * len(paths) + position
            slots[PROBABILITY, slot] = scores[profile, position] * scale
            slots[EFFORT, slot] = effort + abs(slots[ACCELERATION, slot])
