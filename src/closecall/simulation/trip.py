"""`simulate_trip`: the pilot drives from A to B among roaming traffic."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from closecall.errors import InputError
from closecall.plan import lane_route
from closecall.plan.result import check_speed
from closecall.simulation.recorded_traffic import RecordedTraffic
from closecall.simulation.run import Command, Conditions, Run, add_notice, closed_loop
from closecall.simulation.traffic import Traffic
from closecall.supervisor.pilot import Pilot
from closecall.supervisor.supervisor import Supervisor
from closecall.world.course import course_along, stop_lines_on
from closecall.world.kinds import USUAL_SIZE
from closecall.world.recording import Recording
from closecall.world.reference_path import path_along, paths_ahead
from closecall.world.road import Road
from closecall.world.scene import Objects, ObjectState, Scene, scene_of

TOWN_SPEED = 11.0  # m/s

_STEP = 0.1  # s
_MOST_CARS = 300
_LANE_AHEAD = 10.0  # m of the first lane that tell its direction
_SLACK, _SPARE = 4.0, 60.0  # times what the trip takes at full speed, and seconds more
_AT_A_LINE = 90.0  # s more for each stop line


def simulate_trip(
    road: Road | Recording,
    start: ArrayLike,
    goal: ArrayLike,
    *,
    speed: float = TOWN_SPEED,
    traffic: int = 0,
    supervisor: Supervisor | bool = True,
    delay: float = 0.15,
    noise: float = 1.0,
    seed: int = 0,
) -> Run:
    """From rest on the lane at `start`, among so many cars of `traffic`. No driver is on board.

    It ends when the pilot asks for control, which it does on arriving; or when time is up.
    With a recording in place of a `road`, its tracks do as recorded, from its first frame on.
    Give a fresh `supervisor` to change its settings.
    """
    recording = road if isinstance(road, Recording) else None
    road = road.road if isinstance(road, Recording) else road
    replay = RecordedTraffic(recording) if recording else None
    check_speed(speed)
    route = lane_route(road, start, goal)
    if not route.found or len(route.path) < 2:
        raise InputError(f"there is no trip to make: {route.reason or 'the goal is the start'}")
    conditions = Conditions(delay, noise, seed)
    if traffic not in range(_MOST_CARS + 1):
        raise InputError(f"the traffic is {traffic}, but must be from 0 to {_MOST_CARS} cars")
    duration = _SLACK * route.length / speed + _SPARE
    if road.rules.stop_lines:
        course = course_along(road, path_along(route.path[:, :2].copy(), 0.0), route.length)
        duration += _AT_A_LINE * len(stop_lines_on(road, course))
    cars = Traffic(road, route.path[:, :2], traffic, speed, duration, seed)
    pilot = Pilot(goal, speed, ask=False)
    supervising = supervisor if isinstance(supervisor, Supervisor) else Supervisor()
    supervising.engage(pilot)
    ended = False

    def world(time: float, state: ObjectState | None) -> Scene:
        if state is None:
            state = _at_rest(road, *route.path[0])
        else:
            cars.advance(_STEP, state)
        ids = ("ego", *cars.cars)
        states = np.column_stack([state, cars.states()])
        objects = Objects(ids, ["car"] * len(ids), states, {})
        return scene_of("ego", replay.around(objects, time) if replay else objects, road, time)

    def control(_: Scene, sensed: Scene) -> Command | None:
        nonlocal ended
        if ended:
            return None
        decision = supervising.step(sensed, ready=False) if supervisor else pilot.step(sensed)
        ended = decision.request == "control"
        return Command(decision, decision.acceleration, decision.curvature)

    first = replay.start if replay else 0.0
    times = (first + np.arange(0, duration, _STEP).round(6)).tolist()
    run = closed_loop(times, world, control, conditions, "trip")
    for notice in replay.notices(run.decisions["time"][-1]) if replay else ():
        add_notice(run, notice)
    return replace(run, arrived=pilot.arrived)


def _at_rest(road: Road, x: float, y: float, heading: float) -> ObjectState:
    """A car that is aligned with its lane, and not with a route, which may leave that at once."""
    lane = paths_ahead(road, x, y, heading, _LANE_AHEAD, False)[0].pose(0.0)
    length, width = USUAL_SIZE["car"]
    return ObjectState(
        x=x,
        y=y,
        heading=math.atan2(lane.sin, lane.cos),
        speed=0.0,
        length=length,
        width=width,
        acceleration=0.0,
        yaw_rate=0.0,
        height=math.nan,
    )
