"""`simulate_trip`: the pilot drives from A to B among roaming traffic."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.plan import lane_route
from closecall.plan.result import check_speed
from closecall.simulation.run import Run, check_conditions, closed_loop
from closecall.simulation.traffic import Traffic
from closecall.supervisor.decision import Decision
from closecall.supervisor.pilot import Pilot
from closecall.supervisor.supervisor import Supervisor
from closecall.world.kinds import USUAL_SIZE
from closecall.world.reference_path import paths_ahead
from closecall.world.road import Road
from closecall.world.scene import Objects, Scene, scene_of

TOWN_SPEED = 11.0  # m/s

_STEP = 0.1  # s
_MOST_CARS = 300
_AROUND = 80.0  # m from the route, within which traffic starts
_SLACK, _SPARE = 4.0, 60.0  # times what the trip takes at full speed, and seconds more


def simulate_trip(
    road: Road,
    start: ArrayLike,
    goal: ArrayLike,
    *,
    speed: float = TOWN_SPEED,
    traffic: int = 0,
    supervisor: bool = True,
    delay: float = 0.15,
    noise: float = 1.0,
    seed: int = 0,
) -> Run:
    """From rest on the lane at `start`, among so many cars of `traffic`. No driver is on board.

    It ends when the pilot asks for control, which it does on arriving; or when time is up.
    """
    check_speed(speed)
    route = lane_route(road, start, goal)
    if not route.found or len(route.path) < 2:
        raise InputError(f"there is no trip to make: {route.reason or 'the goal is the start'}")
    check_conditions(delay, noise, seed)
    if traffic not in range(_MOST_CARS + 1):
        raise InputError(f"the traffic is {traffic}, but must be from 0 to {_MOST_CARS} cars")
    duration = _SLACK * route.length / speed + _SPARE
    cars = Traffic(road, traffic, speed, speed * duration, route.path[:, :2], _AROUND, seed)
    x, y, heading = route.path[0]
    lane = paths_ahead(road, x, y, heading, 10.0, False)[0].pose(
        0.0
    )  # a route may leave it at once
    pilot, watcher = Pilot(goal, speed, ask=False), Supervisor()
    watcher.engage(pilot)

    def world(time: float, state: Floats | None) -> Scene:
        if state is None:
            state = np.array(
                [x, y, math.atan2(lane.sin, lane.cos), 0, *USUAL_SIZE["car"], 0, 0, np.nan]
            )
        else:
            cars.advance(_STEP, state)
        ids = ("ego", *cars.cars)
        return scene_of(
            "ego",
            Objects(ids, ["car"] * len(ids), np.column_stack([state, cars.states()]), {}),
            road,
            time,
        )

    ended = False

    def control(_: Scene, sensed: Scene) -> tuple[Decision, float, float] | None:
        nonlocal ended
        if ended:
            return None
        decision = watcher.step(sensed, ready=False) if supervisor else pilot.step(sensed)
        ended = decision.request == "control"
        return decision, decision.acceleration, decision.curvature

    times = (np.arange(0, duration, _STEP)).round(6).tolist()
    run = closed_loop(times, world, control, source="trip", delay=delay, noise=noise, seed=seed)
    return replace(run, arrived=pilot.arrived)
