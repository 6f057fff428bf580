"""A beam search in space and time, over motion primitives that the vehicle model itself drives.

A primitive holds an acceleration and steers for an offset from the guide. Each layer expands every
node by every primitive, drops what collides, and keeps one node in each cell of the state space.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers
from closecall.plan.problems.aftermath import Aftermath
from closecall.plan.problems.goals import Target
from closecall.plan.problems.guidance import SWERVE_WEIGHT, TIME_WEIGHT, Guide
from closecall.plan.problems.obstacles import ROOMY, ForbiddenSpace
from closecall.plan.problems.vehicle import GRIP, Cars, Points
from closecall.world.planning_problem import InitialState, Range

# The primitives. One more acceleration seeks the goal's speed, and one more shift the lane.
_DURATION = 0.5  # s
_ACCELERATIONS = (-GRIP, -5.0, -2.5, -1.0, 0.0, 1.0, 2.5, 5.0, GRIP)  # m/s²
_SHIFTS = (-9.0, -3.5, -1.2, -0.4, 0.0, 0.4, 1.2, 3.5, 9.0)  # m to the left; 9 takes all grip
_PRIMITIVES = (len(_ACCELERATIONS) + 1) * (len(_SHIFTS) + 1)
_RETURN = 1.0  # m at most of the shift towards the lane
_LOOK_AHEAD_TIME, _LOOK_AHEAD = 1.2, 4.0  # s, and m at least, over which a shift is steered for
_HEADING_GAIN = 3.0  # for each look-ahead; this damps the offset nearly critically
_PREVIEW = 0.15  # s ahead, where the guide's curvature is taken

# Further weights of the cost, each on a square.
_JERK_WEIGHT = 0.2  # the change of acceleration between primitives
_OFFSET_WEIGHT, _OTHER_LANE = 1.0, 1.5  # the offset, up to this many metres
_CLEARANCE_WEIGHT = 40.0  # what is missing of `ROOMY`
_SPEEDING_WEIGHT = 1.0  # the speed above a curve's limit

_DANGEROUS_END = 1e4  # a cost so high that such a drive is taken only if no other is found

# Cells in station [m], offset [m], speed and lateral speed [m/s]. Each size gets half the beam:
# fine ones refine the best way, and coarse ones keep others open that look worse at first.
_CELLS = np.array([[1.0, 0.3, 0.5, 0.4], [5.0, 1.2, 3.0, 3.0]])

_MARGIN = 0.03  # m of clearance, since the road's edges are simplified


class SearchTask(NamedTuple):
    """What one search is given."""

    start: InitialState
    step: float  # s
    last_step: int
    targets: Sequence[Target]
    obstacles: ForbiddenSpace
    aftermath: Aftermath
    guide: Guide


class Result(NamedTuple):
    """What it found."""

    drive: Cars | None  # one state for each step, up to a goal
    survived: int  # the last step in which any node was free of collision
    nodes: int


class _Nodes(NamedTuple):
    cars: Cars
    places: Points  # station + i offset, of the rear axle
    accelerations: Floats  # of the primitive that led here
    costs: Floats  # inf after a collision

    def taken(self, rows: Integers) -> "_Nodes":
        cars = self.cars.taken(rows)
        return _Nodes(cars, self.places[rows], self.accelerations[rows], self.costs[rows])


class _Layer(NamedTuple):
    """How its nodes were reached."""

    parents: Integers
    states: list[Cars]  # in each step


def search(course: SearchTask, width: int) -> Result:
    """The cheapest drive that a beam of `width` nodes finds."""
    start, guide = Cars.at(course.start), course.guide
    nodes = _Nodes(start, guide.start(start.axle), np.zeros(1), np.zeros(1))
    layers = [_Layer(np.zeros(1, np.int64), [start])]
    step = survived = course.start.step
    margin = min(_MARGIN, course.obstacles.clearances(start, step, 0.0, 1).item() / 2)
    steps_in_layer = max(round(_DURATION / course.step), 1)
    best, best_cost, effort = None, math.inf, 0

    while step < course.last_step:
        parents = np.arange(len(nodes.costs)).repeat(_PRIMITIVES)
        nodes, offsets = _branched(nodes, guide)
        effort += len(parents)
        states: list[Cars] = []
        for step in range(step + 1, min(step + steps_in_layer, course.last_step) + 1):  # noqa: B020
            nodes = _advanced(nodes, offsets, course, step, max(margin, 0.0))
            states.append(nodes.cars)
            if np.isfinite(nodes.costs).any():
                survived = step
            arrivals = _costs_of_arriving(nodes, course, step, best_cost)
            if arrivals.min() < best_cost:
                best_cost = arrivals.min()
                best = _traced([*layers, _Layer(parents, states)], int(arrivals.argmin()))

        kept = _most_promising(nodes, course, step, best_cost, width)
        if not len(kept):
            break
        nodes = nodes.taken(kept)
        layers.append(_Layer(parents[kept], [each.taken(kept) for each in states]))
    return Result(best, survived, effort)


def _costs_of_arriving(nodes: _Nodes, course: SearchTask, step: int, bound: float) -> Floats:
    """Of ending each node's drive here; inf if it is at no goal, or costs `bound` or more."""
    reached = np.any([each.reached(nodes.cars, step) for each in course.targets], axis=0)
    costs = np.full(len(reached), np.inf)
    if len(rows := np.flatnonzero(reached & (nodes.costs < bound))):
        dangerous = course.aftermath.is_dangerous(nodes.cars.taken(rows), step)
        costs[rows] = nodes.costs[rows] + _DANGEROUS_END * dangerous
    return costs


def _branched(nodes: _Nodes, guide: Guide) -> tuple[_Nodes, Floats]:
    """Each node once for each primitive, with its acceleration; and the offset that it seeks."""
    count, speeds, offsets = len(nodes.costs), nodes.cars.speed, nodes.places.imag
    low, high = guide.target.speed
    wanted_speed = (low + high) / 2 if math.isfinite(low + high) else speeds + _DURATION / 2
    seeking = (wanted_speed - speeds) / _DURATION
    accelerations = np.column_stack([np.tile(_ACCELERATIONS, (count, 1)), seeking])
    returning = -_off_lane(offsets, guide).clip(-_RETURN, _RETURN)
    shifts = np.column_stack([np.tile(_SHIFTS, (count, 1)), returning])
    accelerations, shifts = np.broadcast_arrays(accelerations[:, :, None], shifts[:, None])

    children = nodes.taken(np.arange(count).repeat(_PRIMITIVES))
    jerks = accelerations.ravel() - children.accelerations
    costs = children.costs + _JERK_WEIGHT * jerks**2
    children = children._replace(accelerations=accelerations.ravel(), costs=costs)
    return children, children.places.imag + shifts.ravel()


def _off_lane(offsets: Floats, guide: Guide) -> Floats:
    """The offsets from the guide, or from the goal's lane where that is nearer."""
    from_goal = offsets - np.clip(0.0, *guide.offsets)
    return np.where(abs(from_goal) < abs(offsets), from_goal, offsets)


def _advanced(
    nodes: _Nodes, offsets: Floats, course: SearchTask, step: int, margin: float
) -> _Nodes:
    """Drive up to `step`, steering for the `offsets`, and add what that costs."""
    cars, stations, guide = nodes.cars, nodes.places.real, course.guide
    look_ahead = max(_LOOK_AHEAD_TIME, _HEADING_GAIN * 2 * course.step) * cars.speed
    look_ahead = np.maximum(look_ahead, _LOOK_AHEAD)
    wanted_heading = np.arctan((offsets - nodes.places.imag) / look_ahead)
    heading = np.angle(np.exp(1j * cars.heading) * guide.tangents[guide.foot(stations)].conj())
    bend = guide.curvatures[guide.foot(stations + max(_PREVIEW, course.step) * cars.speed)]
    curvature = bend + _HEADING_GAIN * (wanted_heading - heading) / look_ahead

    after = cars.driven(nodes.accelerations, curvature, course.step)
    places = guide.frenet(after.axle, stations + after.speed * course.step)
    clearances = course.obstacles.clearances(after, step, course.step, _PRIMITIVES)
    speeding = (after.speed - guide.speed_limits[guide.foot(places.real)]).clip(min=0)
    rates = (
        TIME_WEIGHT
        + ((after.speed - cars.speed) / course.step) ** 2
        + SWERVE_WEIGHT * ((after.curvature - bend) * after.speed**2) ** 2
        + _OFFSET_WEIGHT * np.minimum(abs(_off_lane(places.imag, guide)), _OTHER_LANE) ** 2
        + _CLEARANCE_WEIGHT * (ROOMY - clearances) ** 2
        + _SPEEDING_WEIGHT * speeding**2
    )
    costs = np.where(clearances > margin, nodes.costs + rates * course.step, np.inf)
    return _Nodes(after, places, nodes.accelerations, costs)


def _most_promising(
    nodes: _Nodes, course: SearchTask, step: int, bound: float, width: int
) -> Integers:
    """The rows of at most `width` nodes whose estimated total cost is below `bound`."""
    guide = course.guide
    rows = np.flatnonzero(nodes.costs < bound)
    cars, places, _, costs = nodes.taken(rows)
    tangents = guide.tangents[guide.foot(places.real)]
    velocities = cars.speed * np.exp(1j * cars.heading) * tangents.conj()
    window = guide.target.steps.low, min(guide.target.steps.high, course.last_step)
    time_left = Range(*((end - step) * course.step for end in window))
    totals = costs + guide.cost_to_go(places, velocities, time_left)

    order = totals.argsort(kind="stable")
    order = order[totals[order] < bound]
    states = np.column_stack([places.real, places.imag, cars.speed, velocities.imag])[order]
    kept = []
    for sizes in _CELLS:
        cells = np.floor(states / sizes).astype(np.int64) @ [2**36, 2**24, 2**12, 1]
        best_in_cell = np.sort(np.unique(cells, return_index=True)[1])
        kept.append(best_in_cell[: width // len(_CELLS)])
    return rows[order[np.union1d(*kept)]]


def _traced(layers: list[_Layer], row: int) -> Cars:
    """The states that lead to this `row` of the last layer."""
    states: list[Cars] = []
    for layer in reversed(layers):
        states += [each.taken([row]) for each in reversed(layer.states)]
        row = int(layer.parents[row])
    return Cars(*(np.concatenate(values) for values in zip(*reversed(states), strict=True)))
