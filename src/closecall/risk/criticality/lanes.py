"""Stage 1: the routes that each object may follow, and the lateral targets along them.

A route is one way through the forks ahead. Where the reference trajectory ends each path section,
the route's lane and its two neighbours are sampled across; those samples are the targets.
"""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers, Record, Records, Singles
from closecall.compiled.jit import inline, kernel, subroutine
from closecall.geometry.overlap import Pose, seen_from
from closecall.risk.criticality.guides import (
    BEHIND,
    COS,
    CURVATURE,
    FIELDS,
    LEFT_EDGE,
    RIGHT_EDGE,
    SAMPLES,
    SIN,
    X,
    Y,
    shape_guide,
    trace_lanes,
    trace_virtual_lane,
)
from closecall.risk.criticality.plan import (
    FIXED,
    WALKER,
    Plan,
    most_targets,
    section_count,
    section_start,
)
from closecall.world.lane_index import POINT, TIE, LaneIndex
from closecall.world.lane_search import Chains, empty_chains, find_chains

ROUTE = np.dtype(
    [
        ("weight", "f8"),  # likelihood, relative to the object's other routes
        ("targets", "i8"),
        ("spacing", "f8"),  # m between the guide's samples
        ("drift", "f8"),  # m left of the guide that the object is about to be
        ("drift_lane", "f8"),  # the lane there: 1 left, 0 own, -1 right
        ("turn", "f8"),  # rad that the guide turns, if the object has a choice of routes
    ]
)
OFFSET, LANE, ONCOMING = range(3)  # of a target. A pedestrian's offset is a turn in rad

_SHORTEST_SPACING = 0.5  # m
_BRISK_CORNERING = 4.0  # m/s² at which a branch is half as likely as a straight one
_RAREST_ROUTE = 1e-4  # relative to the likeliest


class Routes(NamedTuple):
    """Object i owns the routes from `first[i]` to `first[i + 1]`."""

    first: Integers
    routes: Records  # ROUTE
    guides: Singles  # (guides.FIELDS, routes, SAMPLES)
    targets: Singles  # (3, sections, routes, most targets)


class _Workspace(NamedTuple):
    chains: Chains
    line: Floats  # (2, SAMPLES)
    points: Integers  # (SAMPLES,)
    virtual: Records  # one POINT: the cross-section of the virtual lane


@kernel
def find_routes(bodies: Records, ego: int, index: LaneIndex, plan: Plan) -> Routes:
    """The routes of every body: at least one each."""
    values = plan.values[0]
    most = len(bodies) * values.max_routes
    found = Routes(
        np.zeros(len(bodies) + 1, np.int64),
        np.zeros(most, ROUTE),
        np.empty((FIELDS, most, SAMPLES), np.float32),
        np.zeros((3, section_count(plan), most, most_targets(values)), np.float32),
    )
    space = _Workspace(
        empty_chains(), np.empty((2, SAMPLES)), np.empty(SAMPLES, np.int64), np.zeros(1, POINT)
    )
    virtual = space.virtual[0]
    virtual.half_width = values.virtual_lane_width / 2
    virtual.far[0] = virtual.far[1] = virtual.half_width
    centre = bodies[ego]
    origin = Pose(centre.world_x, centre.world_y, centre.world_cos, centre.world_sin)
    for row, body in enumerate(bodies):
        count = 1
        if body.role == FIXED or body.role == WALKER:
            _spread_headings(body, plan, found, found.first[row])
        else:
            count = _follow_lanes(body, origin, index, plan, space, found, found.first[row])
        found.first[row + 1] = found.first[row] + count
    return found


@inline
def _spread_headings(body: Record, plan: Plan, found: Routes, number: int) -> None:
    """Pedestrians are bound to no lane: their targets are headings, starting from their own."""
    route = found.routes[number]
    route.weight, route.targets = 1.0, 1 if body.role == FIXED else most_targets(plan.values[0])
    for section in range(section_count(plan)):
        for target in range(route.targets):
            found.targets[OFFSET, section, number, target] = 2 * math.pi * target / route.targets


@subroutine
def _follow_lanes(
    body: Record,
    origin: Pose,
    index: LaneIndex,
    plan: Plan,
    space: _Workspace,
    found: Routes,
    first: int,
) -> int:
    """Write a vehicle's likeliest routes from number `first` on, and return how many."""
    values, chains = plan.values[0], space.chains
    reach = _travelled(body.speed, body.drive, values.horizon)
    spacing = max(reach / (SAMPLES - 2 * BEHIND), _SHORTEST_SPACING)
    course = Pose(body.world_x, body.world_y, body.gear * body.world_cos, body.gear * body.world_sin)
    options = find_chains(index, course, body.gear < 0, reach, chains)
    if options > 1:
        for chain in range(options):
            lanes = chains.lanes[chain, : chains.size[chain]]
            trace_lanes(index, lanes, chains.start[chain], spacing, origin, space.line, space.points)
            shape_guide(space.line, found.guides[:, first])
            chains.weight[chain] *= _ease(body, found.guides[:, first], spacing, values.horizon)

    for count in range(min(max(options, 1), values.max_routes)):
        route, guide = found.routes[first + count], found.guides[:, first + count]
        if options == 0:
            trace_virtual_lane(body, spacing, space.line)
            space.points[:] = 0
            route.weight, sections, wrong_way = 1.0, space.virtual, False
        else:
            chain = _likeliest(chains.weight[:options])
            if count and chains.weight[chain] < _RAREST_ROUTE * found.routes[first].weight:
                return count
            lanes = chains.lanes[chain, : chains.size[chain]]
            trace_lanes(index, lanes, chains.start[chain], spacing, origin, space.line, space.points)
            route.weight, sections, wrong_way = chains.weight[chain], index.points, lanes[0] % 2 == 1
            chains.weight[chain] = -1.0
        shape_guide(space.line, guide)
        route.spacing = spacing
        _describe(body, guide, sections, space.points, values.look_ahead, route)
        if options <= 1:
            route.turn = 0.0
        targets = found.targets[:, :, first + count]
        route.targets = _sample_across(body, plan, sections, space.points, spacing, wrong_way, targets)
    return int(min(max(options, 1), values.max_routes))


@inline
def _likeliest(weights: Floats) -> int:
    best = 0
    for chain in range(len(weights)):
        if weights[chain] > weights[best] + TIE * abs(weights[best]):
            best = chain
    return best


@inline
def _travelled(speed: float, acceleration: float, time: float) -> float:
    """Metres covered in `time` at a constant acceleration; braking ends at rest."""
    if acceleration < 0:
        time = min(time, speed / -acceleration)
    return speed * time + acceleration * time**2 / 2


@inline
def _reference_sample(body: Record, time: float, spacing: float) -> int:
    """Where on its guide the reference trajectory is: the vehicle keeps its acceleration."""
    return BEHIND + int(_travelled(body.speed, body.acceleration, time) / spacing + 0.5 + TIE)


@inline
def _ease(body: Record, guide: Singles, spacing: float, horizon: float) -> float:
    """From 1 to 0: how well the reference trajectory could take the bends of `guide`."""
    hardest = 0.0
    for sample in range(BEHIND, _reference_sample(body, horizon, spacing) + 1):
        speed_squared = body.speed**2 + 2 * min(body.acceleration, 0.0) * (sample - BEHIND) * spacing
        hardest = max(hardest, speed_squared * abs(guide[CURVATURE, sample]))
    return 1.0 / (1.0 + (hardest / _BRISK_CORNERING) ** 2)


@inline
def _describe(
    body: Record,
    guide: Singles,
    sections: Records,
    points: Integers,
    look_ahead: float,
    route: Record,
) -> None:
    """Fill in the guide's edges, the route's turn, and where the body is drifting."""
    for sample in range(SAMPLES):
        far = sections[points[sample]].far
        guide[LEFT_EDGE, sample], guide[RIGHT_EDGE, sample] = far[0], far[1]
        if sample >= BEHIND:
            route.turn += guide[CURVATURE, sample] * route.spacing
    start = Pose(guide[X, BEHIND], guide[Y, BEHIND], guide[COS, BEHIND], guide[SIN, BEHIND])
    place = seen_from(start, Pose(body.x, body.y, body.gear * body.cos, body.gear * body.sin))
    route.drift = place.y + body.speed * look_ahead * place.sin
    if abs(route.drift) > sections[points[BEHIND]].half_width + 1e3 * TIE:
        route.drift_lane = math.copysign(1.0, route.drift)


@inline
def _sample_across(
    body: Record,
    plan: Plan,
    sections: Records,
    points: Integers,
    spacing: float,
    wrong_way: bool,
    targets: Singles,
) -> int:
    """Fill `targets` (3, sections, most targets) from right to left, and return their number.

    Where a neighbour is missing in only some sections, its targets keep to that side of the lane.
    """
    values, count, reverse = plan.values[0], 0, body.gear < 0
    for lane in range(-1, 2):
        samples = values.neighbour_lane_samples if lane else values.own_lane_samples
        side, exists = int(lane < 0), lane == 0
        for section in range(section_count(plan)):
            time = (section_start(plan, section + 1) - 1) * values.step
            here = sections[points[_reference_sample(body, time, spacing)]]
            beside = lane != 0 and here.far[side] > here.half_width
            exists |= beside
            centre = lane * (here.near[side] + here.far[side]) / 2 if beside else 0.0
            half = (here.far[side] - here.near[side]) / 2 if beside else here.half_width
            room = max(half - body.half_width, 0.0)  # the vehicle stays inside its lane
            oncoming = (here.oncoming[side] > 0 if beside else wrong_way) != reverse
            for sample in range(samples):
                across = 2 * (sample + 1) / (samples + 1) - 1 if beside or lane == 0 else lane / 2
                targets[OFFSET, section, count + sample] = centre + min(max(across * half, -room), room)
                targets[LANE, section, count + sample] = lane if beside else 0
                targets[ONCOMING, section, count + sample] = oncoming
        if exists:
            count += samples
    return count
