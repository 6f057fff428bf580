"""Stage 1, street data processing (section IV-A): each object's routes and lateral targets.

A route is one sequence of lanes through the forks ahead. Where the reference trajectory ends each
path section, the route's lane and its two neighbours are sampled across (section IV-B.2); those
samples are the targets.
"""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.geometry.overlap import Pose, seen_from
from closecall.risk.criticality.inputs.habits import (
    keeps_its_offset,
    limit_speeds,
    walking_turn,
    yaw_fading,
)
from closecall.risk.criticality.inputs.kernel_parameters import (
    FIXED,
    PEDESTRIAN,
    reference_acceleration,
    section_start,
)
from closecall.risk.criticality.inputs.sampled_path import (
    BEHIND,
    SAMPLED_PATH,
    SAMPLES,
    smooth_path,
    trace_lanes,
    trace_virtual_lane,
)
from closecall.settings import MOST_SAMPLES, MOST_SECTIONS
from closecall.world.lane_index import TIE, LaneIndex
from closecall.world.lane_search import SKEWED, extend_chains, match_lanes

_BY_TARGET = (np.float32, (MOST_SECTIONS, 3 * MOST_SAMPLES))
ROUTE = np.dtype(
    [
        ("weight", "f8"),  # likelihood, relative to the object's other routes
        ("spacing", "f8"),  # m between the samples of its reference path
        ("centre", "f8"),  # m left of the path; not 0 for one that keeps off the lane's middle
        ("drift", "f8"),  # m left of the path that the object is about to be
        ("drift_lane", "f8"),  # the lane there
        ("turn", "f8"),  # rad that the path turns, if the object has a choice of routes
        ("off_road", "i8"),  # 1 for a virtual lane that competes with mapped ones
        ("targets", "i4"),
        ("per_metre", "f4"),  # samples of the path
        ("offset", _BY_TARGET),  # m left of the path; for a pedestrian, a turn in rad
        ("lane", _BY_TARGET),  # 1 left, 0 own, -1 right
        ("oncoming", _BY_TARGET),  # 1 in a lane of oncoming traffic
        ("reference_path", SAMPLED_PATH),  # for a pedestrian, only each turn's cosine and sine
    ]
)

_SHORTEST_SPACING = 0.5  # m
_BRISK_CORNERING = 4.0  # m/s² at which a branch is half as likely as a straight one
_VIRTUAL_FIT = 0.05  # that of a lane which the vehicle is just skewed to, 1.4 m off centre
_RAREST_ROUTE = 1e-4  # relative to the likeliest
_OVER_THE_LINE = 1e-3  # m


class RouteBuffers(NamedTuple):
    """Working memory for `find_routes`."""

    chains: Records  # `CHAIN`: one vehicle's sequences of lanes
    line: Records  # `TRACE`: the samples of one route
    virtual: Records  # one `POINT`: the cross-section of a virtual lane


@kernel
def find_routes(
    bodies: Records,
    ego: int,
    params_array: Records,
    index: LaneIndex,
    routes: Records,
    buffers: RouteBuffers,
) -> None:
    """Fill `routes` with one or more for every body."""
    chains, line, virtual = buffers
    params, centre, used = params_array[0], bodies[ego], 0
    origin = Pose(centre.world_x, centre.world_y, centre.world_cos, centre.world_sin)
    virtual[0].half_width = virtual[0].far[0] = virtual[0].far[1] = params.virtual_lane_width / 2
    for body in bodies:
        body.first_route, body.routes = used, 1
        if body.role == FIXED or body.role == PEDESTRIAN:
            _spread_headings(body, params, routes[used])
            used += 1
            continue
        reach = _travelled(body.speed, body.drive, params.horizon)
        spacing = max(reach / (SAMPLES - 2 * BEHIND), _SHORTEST_SPACING)
        cos, sin = body.gear * body.world_cos, body.gear * body.world_sin
        options = match_lanes(
            index, Pose(body.world_x, body.world_y, cos, sin), body.gear < 0, chains
        )
        options = extend_chains(index, reach, chains, options)
        unmatched = True  # then a virtual lane joins the options
        for option in range(options):
            unmatched &= chains[option].angle > SKEWED + TIE
        body.routes, body.guided = 0, not unmatched
        for option in range(options + unmatched):
            route, chain, mapped = routes[used + body.routes], chains[option], option < options
            points = index.points if mapped else virtual
            if mapped:
                trace_lanes(index.lanes, points, chain, spacing, origin, line)
            else:
                trace_virtual_lane(body, yaw_fading(body, params), spacing, line)
            smooth_path(line, points, route.reference_path)
            limit_speeds(params, mapped, spacing, route.reference_path)
            route.spacing, route.weight, route.turn = spacing, 1.0, 0.0
            route.per_metre = 1.0 / spacing
            route.off_road = options > 0 and not mapped
            if options + unmatched > 1:
                _weigh_route(body, params, chain.weight if mapped else _VIRTUAL_FIT, route)
            _find_drift(
                body, params, points[line[BEHIND].point], mapped and chain.beside > 0, route
            )
            _sample_across(body, params, points, line, mapped and chain.lanes[0] % 2 == 1, route)
            _keep_likeliest(body, params, routes)
        rarest = _RAREST_ROUTE * routes[used].weight
        while routes[used + body.routes - 1].weight < rarest:
            body.routes -= 1
        used += body.routes


@inline
def _spread_headings(body: Record, params: Record, route: Record) -> None:
    """Pedestrians are bound to no lane: their targets are headings, starting from their own."""
    route.weight, route.targets = 1.0, 1 if body.role == FIXED else params.targets
    route.centre = route.drift = route.drift_lane = 0.0
    route.off_road = 0
    for target in range(route.targets):
        turn = walking_turn(body, params, 2 * math.pi * target / route.targets)
        route.reference_path.cos[target] = math.cos(turn)
        route.reference_path.sin[target] = math.sin(turn)
        for section in range(params.sections):
            route.offset[section, target] = turn
            route.lane[section, target] = route.oncoming[section, target] = 0.0


@inline
def _keep_likeliest(body: Record, params: Record, routes: Records) -> None:
    """Sort the newest route in among the body's. `routes` has room for a spare after it."""
    place = body.first_route + body.routes
    spare = place + 1
    while place > body.first_route and routes[place].weight > routes[place - 1].weight * (1 + TIE):
        routes[spare] = routes[place]
        routes[place] = routes[place - 1]
        routes[place - 1] = routes[spare]
        place -= 1
    body.routes = min(body.routes + 1, params.max_routes)


@inline
def _travelled(speed: float, acceleration: float, time: float) -> float:
    """Metres covered in `time` at a constant acceleration; braking ends at rest."""
    if acceleration < 0:
        time = min(time, speed / -acceleration)
    return (speed + acceleration * time / 2) * time


@inline
def _reference_sample(body: Record, params: Record, time: float, spacing: float) -> int:
    """Where on its path the reference trajectory is after `time`."""
    return BEHIND + math.floor(
        _travelled(body.speed, reference_acceleration(body, params), time) / spacing + 0.5 + TIE
    )


@inline
def _weigh_route(body: Record, params: Record, fit: float, route: Record) -> None:
    """Weigh one of several routes by its `fit` and by how hard the vehicle would corner."""
    hardest = 0.0
    end = _reference_sample(body, params, params.horizon, route.spacing)
    for sample in range(BEHIND, SAMPLES):
        curvature = route.reference_path.curvature[sample]
        route.turn += curvature * route.spacing
        if sample <= end:
            slowing = (
                2
                * min(reference_acceleration(body, params), 0.0)
                * (sample - BEHIND)
                * route.spacing
            )
            hardest = max(hardest, (body.speed * body.speed + slowing) * abs(curvature))
    route.weight = fit / (1.0 + hardest * hardest / (_BRISK_CORNERING * _BRISK_CORNERING))


@inline
def _find_drift(body: Record, params: Record, here: Record, beside: bool, route: Record) -> None:
    """Where across the road the body will be if it runs on for the look-ahead time."""
    reference_path = route.reference_path
    cos, sin = np.float64(reference_path.cos[BEHIND]), np.float64(reference_path.sin[BEHIND])
    start = Pose(
        np.float64(reference_path.x[BEHIND]), np.float64(reference_path.y[BEHIND]), cos, sin
    )
    place = seen_from(start, Pose(body.x, body.y, body.gear * body.cos, body.gear * body.sin))
    inside = here.half_width + _OVER_THE_LINE
    stays = (beside and abs(place.y) > inside) or keeps_its_offset(body, params)
    route.centre = place.y if stays else 0.0
    route.drift = place.y + body.speed * params.look_ahead * place.sin
    leaving = abs(route.drift - route.centre) > inside
    route.drift_lane = math.copysign(1.0, route.drift - route.centre) if leaving else 0.0


@inline
def _sample_across(
    body: Record, params: Record, points: Records, line: Records, wrong_way: bool, route: Record
) -> None:
    """Fill in the route's targets, from right to left.

    Where a neighbour is missing in only some sections, its targets keep to that side of the lane.
    """
    route.targets = 0
    for lane in range(-1, 2):
        samples = params.neighbour_lane_samples if lane else params.own_lane_samples
        side, exists = 1 if lane < 0 else 0, lane == 0
        for section in range(params.sections):
            time = (section_start(params, section + 1) - 1) * params.step
            here = points[line[_reference_sample(body, params, time, route.spacing)].point]
            near, far = here.near[side], here.far[side]
            beside = lane != 0 and far > here.half_width
            exists |= beside
            centre, half = route.centre, here.half_width
            if beside:
                centre, half = lane * (near + far) / 2, (far - near) / 2
            room = max(half - body.half_width, 0.0)  # the vehicle stays inside its lane
            oncoming = (here.oncoming[side] > 0 if beside else wrong_way) != (body.gear < 0)
            for sample in range(samples):
                across = 2 * (sample + 1) / (samples + 1) - 1 if beside or lane == 0 else lane / 2
                target = section, route.targets + sample
                route.offset[target] = centre + min(max(across * half, -room), room)
                route.lane[target], route.oncoming[target] = lane * beside, oncoming
        route.targets += samples * exists
