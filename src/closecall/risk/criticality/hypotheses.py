"""Stage 2, trajectory generation (section IV-B.2): every object's hypotheses, laid out in packs.

A hypothesis is a profile and a path, and a path picks one target in each section. The ego picks
freely, so its hypotheses form a tree: each section has packs of its own, whose slots continue from
a parent in the section before. Any other object keeps its target, and its packs span the horizon.
"""

import math

import numpy as np

from closecall.arrays import Integers, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.compiled.pack import GANG_SIZE, PACKED, WIDTH
from closecall.dynamics.motion import Motion
from closecall.risk.criticality.inputs.habits import lasting_acceleration
from closecall.risk.criticality.inputs.kernel_parameters import (
    EGO,
    PEDESTRIAN,
    section_start,
)
from closecall.risk.criticality.probabilities.score import (
    acceleration_score,
    probability_of,
    profile_acceleration,
    score_paths,
)

# A profile leads to an acceleration [m/s²] after a delay [s], from an initial one.
PROFILE = ("acceleration", "delay", "initial_acceleration")
# What `trajectories` leaves after a pack's last step. The steering is in rad, and the progress in
# samples along the reference path. The excursion is the furthest [m] that a side has been off road.
STATE = (*Motion._fields, "steering", "progress", "excursion")

PACK = np.dtype(
    [
        # The integers fill one cache line. Unsigned ones index without a test for negatives.
        ("body", "u4"),
        ("row", "u4"),  # its pose at step s is row + s of the poses
        ("size", "i8"),  # slots in use; the rest repeat the last, with no probability
        ("first_section", "i8"),
        ("end_section", "i8"),
        ("parent_pack", "i8"),  # -1 for none
        ("tested", "i8"),  # pose pairs that stage 3 tested exactly
        ("objects", "i8"),  # that `risk` found it to meet
        ("contact", "i4"),  # 1 if it meets one now
        ("gang", "i4"),  # packs from this one on that a CPU takes together; 0 within a gang
        ("route", PACKED),  # among the body's
        ("target", PACKED),
        ("parent", PACKED),  # a slot, counted from the first of `parent_pack`
        *((name, PACKED) for name in PROFILE),
        ("probability", PACKED),
        ("effort", PACKED),  # m/s², by which escapes are ranked
        *((name, PACKED) for name in STATE),
        ("risk", PACKED),  # probability of a collision
        ("timing", PACKED),  # that times the mean step of the collision
    ]
)

PATH = np.dtype(
    [
        ("route", "i8"),
        ("target", "i8"),  # in its latest section
        ("parent", "i8"),  # among the paths of the section before
        ("offset", "f8"),  # m, of that target
        ("lane", "f8"),
        ("travel", "f8"),  # m moved sideways so far
        ("changes", "f8"),  # of lane
        ("deviation", "f8"),  # m from the reference trajectory, on average
        ("oncoming", "f8"),  # 1 once it has entered a lane of oncoming traffic
        ("path_score", "f8"),  # w_str · d_str of its score
        (
            "inverse_penalty",
            "f8",
        ),  # 1 over its penalties; in the end times the factor that normalises
    ]
)

_SIDEWAYS_EFFORT = 1.0  # m/s² of braking that are as harsh as a metre of swerving
_ONCOMING_EFFORT = 3.0  # m/s² that are as harsh as entering the oncoming lane
_ROUTE_EFFORT = 3.0  # m/s² that are as harsh as taking the least likely branch
_WAITING_EFFORT = 20.0  # m/s²: an escape that starts at once goes before any that waits


@kernel
def count_hypotheses(bodies: Records, params_array: Records, routes: Records) -> tuple[int, int]:
    """Count each body's hypotheses. Returns the room that they take: packs, and paths."""
    params, packs, most_paths = params_array[0], 0, 0
    for body in bodies:
        if body.given:
            body.hypotheses = body.given
            packs += body.near * ((body.given + WIDTH - 1) // WIDTH)
            continue
        every_path = body.routes
        for section in range(params.sections):
            paths = 0
            for route in range(body.first_route, body.first_route + body.routes):
                paths += routes[route].targets ** (section + 1 if body.role == EGO else 1)
            every_path += paths
            body.hypotheses = params.profiles[body.role] * paths
            if body.near and (body.role == EGO or section == params.sections - 1):
                packs += (body.hypotheses + WIDTH - 1) // WIDTH
        most_paths = max(most_paths, every_path)
    return packs, most_paths


@kernel
def list_hypotheses(
    bodies: Records,
    order: Integers,
    params_array: Records,
    routes: Records,
    packs: Records,
    paths: Records,
) -> int:
    """Fill `packs` in that `order` of bodies, the ego first. Returns their rows of poses."""
    params, used, rows = params_array[0], 0, 0
    for row in order:
        body = bodies[row]
        if not body.near:
            continue
        if body.given:
            body.first_pack = used
            for first in range(0, body.given, WIDTH):
                _reserve(packs[used], row, min(body.given - first, WIDTH), params.sections, rows)
                used, rows = used + 1, rows + params.steps + 1
            continue
        _start_paths(body, routes, paths)
        start, end = 0, body.routes  # of the paths that reach the latest section
        for section in range(params.sections):
            parents = paths[start:end]
            count = _extend_paths(body, params, routes, parents, paths[end:], section)
            start, end = end, end + count
            if section == params.sections - 1:
                score_paths(body, params, routes, paths[start:end])
            elif body.role != EGO:
                continue
            first_section = section if body.role == EGO else 0
            size = params.profiles[body.role] * count
            _fill_slots(body, params, routes, paths[start:end], len(parents), packs[used:])
            filled = (size + WIDTH - 1) // WIDTH
            for number in range(filled):
                pack = packs[used + number]
                pack.gang = 0 if number % GANG_SIZE else min(filled - number, GANG_SIZE)
                pack.body, pack.size = row, min(size - number * WIDTH, WIDTH)
                pack.first_section, pack.end_section = first_section, section + 1
                _finish(pack, body.first_pack if first_section else -1)
                pack.row = rows - section_start(params, first_section)
                rows = pack.row + section_start(params, section + 1)
            body.first_pack = used
            used += filled
    return rows


@inline
def _reserve(pack: Record, body: int, size: int, sections: int, row: int) -> None:
    """Lay out a pack for trajectories that the caller gives."""
    pack.body, pack.size, pack.row, pack.gang = body, size, row, 1
    pack.first_section, pack.end_section, pack.parent_pack = 0, sections, -1
    for slot in range(WIDTH):
        pack.probability[slot], pack.acceleration[slot] = 0.0, np.nan
        pack.route[slot] = pack.target[slot] = 0.0


@inline
def _start_paths(body: Record, routes: Records, paths: Records) -> None:
    """For each of a body's routes, write the path that has no section yet."""
    for number in range(body.routes):
        path = paths[number]
        route = routes[body.first_route + number]
        path.route, path.offset, path.lane = number, route.drift, route.drift_lane
        path.travel = path.changes = path.deviation = path.oncoming = 0.0


@inline
def _extend_paths(
    body: Record, params: Record, routes: Records, parents: Records, children: Records, section: int
) -> int:
    """Fill `children` with the paths that continue `parents` through `section`, and count them."""
    made = 0
    for parent, path in enumerate(parents):
        route = routes[body.first_route + path.route]
        for target in range(route.targets):
            if section and body.role != EGO and target != path.target:
                continue
            child = children[made]
            child.route, child.target, child.parent = path.route, target, parent
            child.offset, child.lane = route.offset[section, target], route.lane[section, target]
            if body.role == PEDESTRIAN:  # metres between the ends of this walk and of walking on
                child.offset = 2 * body.speed * params.horizon * math.sin(child.offset / 2)
            child.travel = path.travel + abs(child.offset - path.offset)
            child.changes = path.changes + abs(child.lane - path.lane)
            child.deviation = path.deviation + abs(child.offset - route.centre) / params.sections
            child.oncoming = 1.0 if route.oncoming[section, target] else path.oncoming
            made += 1
    return made


@inline
def _fill_slots(
    body: Record, params: Record, routes: Records, paths: Records, parents: int, packs: Records
) -> None:
    """Combine each profile with each of `paths`, which continue `parents` others."""
    position = 0
    for profile in range(params.profiles[body.role]):
        acceleration = profile_acceleration(body, params, profile)
        by_acceleration = acceleration_score(body, params, profile)
        initial = params.held[body.role, profile] * lasting_acceleration(body, params)
        harshness = abs(acceleration) + _WAITING_EFFORT * params.reaction[body.role, profile]
        for path in paths:
            pack, slot = packs[position // WIDTH], position % WIDTH
            pack.route[slot], pack.target[slot] = path.route, path.target
            pack.parent[slot] = profile * parents + path.parent
            pack.acceleration[slot] = acceleration
            pack.delay[slot] = params.delay[body.role, profile]
            pack.initial_acceleration[slot] = initial
            pack.probability[slot] = probability_of(by_acceleration, path)
            pack.effort[slot] = harshness + _effort(body, routes, path)
            position += 1


@inline
def _effort(body: Record, routes: Records, path: Record) -> float:
    """How harsh a path is, as the braking [m/s²] that would be as harsh."""
    effort: float = (
        _SIDEWAYS_EFFORT * (path.travel + path.deviation) + _ONCOMING_EFFORT * path.oncoming
    )
    if path.route:
        likelihood = routes[body.first_route + path.route].weight / routes[body.first_route].weight
        effort += _ROUTE_EFFORT * (1 - likelihood)
    return effort


@inline
def _finish(pack: Record, first_parent_pack: int) -> None:
    """Fill the pack's spare slots, and count its parents from the first pack that holds one."""
    last = pack.size - 1
    skipped = math.floor(pack.parent[0] / WIDTH)
    for slot in range(pack.size, WIDTH):
        pack.route[slot], pack.target[slot] = pack.route[last], pack.target[last]
        pack.acceleration[slot], pack.delay[slot] = pack.acceleration[last], pack.delay[last]
        pack.initial_acceleration[slot] = pack.initial_acceleration[last]
        pack.parent[slot], pack.probability[slot] = pack.parent[last], 0.0
    pack.parent_pack = -1 if first_parent_pack < 0 else first_parent_pack + skipped
    for slot in range(WIDTH):
        pack.parent[slot] -= skipped * WIDTH


@inline
def parent_of(pack: Record, slot: int) -> tuple[int, int]:
    """The number of the pack, and the slot in it, that `slot` goes on from."""
    place: int = pack.parent_pack * WIDTH + int(pack.parent[slot])
    return divmod(place, WIDTH)
