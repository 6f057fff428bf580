"""`assess_threat`, and what it returns."""

import functools
import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from closecall.arrays import Floats, Records, frozen
from closecall.dynamics.kinematic import Limits
from closecall.errors import InputError, listing
from closecall.risk.criticality.inputs.bodies import shapes_of
from closecall.risk.reach.bound import lower_bounds
from closecall.risk.reach.contact import (
    HostTrajectories,
    find_contacts,
    find_obstacles,
    host_trajectories,
)
from closecall.risk.reach.errant import find_errant
from closecall.risk.reach.escapes import Escapes, checked_escapes, offered_escapes
from closecall.risk.reach.tree import Tree, grow_tree
from closecall.risk.reach.workspace import STEP, poses_along, shape_of, vehicle_of, workspace_of
from closecall.settings import Reach, Settings
from closecall.world.kinds import NOT_VEHICLES
from closecall.world.motion import SAME_TIME
from closecall.world.road import Road
from closecall.world.scene import Scene


@dataclass(frozen=True, eq=False)
class Witness:
    """How an errant vehicle brings a collision about, as a kinematic bicycle."""

    times: Floats  # (steps + 1,) s from now; negative before that, if the tree is older
    poses: Floats  # (steps + 1, 3): x, y and heading of its centre
    speeds: Floats  # (steps + 1,) m/s of the rear axle, negative in reverse
    steering: Floats  # (steps,) rad, each held until the next time
    accelerations: Floats  # (steps,) m/s², likewise
    wheelbase: float  # m
    rear_axle: float  # m behind the centre


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """The worst that can happen on one escape."""

    name: str
    collision_time: float  # s until the earliest collision that was found; inf for none
    lower_bound: float  # s before which there can be none; inf if the escape is safe
    threat: str | None  # the errant vehicle or static object that it meets
    witness: Witness | None = field(repr=False)  # None for a static object
    times: Floats = field(repr=False)  # (steps,) s from now
    poses: Floats = field(repr=False)  # (steps, 3): x, y and heading of the host

    @property
    def safe(self) -> bool:
        """No errant vehicle can reach the host within the horizon, whatever it does."""
        return self.lower_bound == math.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class Threat:
    """What errant vehicles could do to the ego at worst."""

    escapes: tuple[Outcome, ...]
    horizon: float  # s from now
    nodes: int  # in the trees of all errant vehicles
    seconds: float  # that computing took
    notices: tuple[str, ...]  # what was assumed or left out
    scene: Scene = field(repr=False)
    settings: Settings = field(repr=False)
    _trees: Mapping[str, Tree] = field(repr=False)
    _root_time: float = field(repr=False)  # the time of the scene that the trees grew from

    @property
    def errant(self) -> tuple[str, ...]:
        """The ids of the errant vehicles, whether they were named or found."""
        return tuple(self._trees)

    @property
    def best(self) -> Outcome:
        """The escape with the latest collision; among equals, the one with the latest bound."""
        return max(self.escapes, key=lambda each: (each.collision_time, each.lower_bound))

    def reassess(self, scene: Scene, escapes: Escapes | None = None) -> "Threat":
        """The same trees against the escapes of a later `scene`. Their age shortens the horizon."""
        began, reach = time.perf_counter(), self.settings.reach
        age = self._age_in(scene)
        earliest = _EarliestCollisions(scene, reach, escapes, age)
        for name, tree in self._trees.items():
            trajectories = earliest.trajectories(tree.workspace.vehicle)
            find_contacts(tree.workspace, trajectories, tree.states)
            earliest.note(name, tree, trajectories)
        return earliest.threat(self.settings, self._trees, self._root_time, began)

    def _age_in(self, scene: Scene) -> float:
        age, horizon = scene.time - self._root_time, self.settings.reach.horizon
        if not 0 <= age < horizon - SAME_TIME:
            raise InputError(
                f"the trees cover {horizon:g} s from {self._root_time:g} s, but the scene is at "
                f"{scene.time:g} s; assess the threat anew"
            )
        return age


def assess_threat(
    scene: Scene,
    errant: str | Iterable[str] | None = None,
    escapes: Escapes | None = None,
    settings: Settings | None = None,
) -> Threat:
    """How soon the `errant` vehicles could hit the ego on each of its `escapes`.

    Those are by default the ones that the map offers. Pass `Assessment.escapes`, or for each name
    rows of time from now, x, y and heading. `settings.reach` has the limits and the budget.
    By default the errant vehicles are those that no longer slow enough for their stop line.
    """
    settings = settings or Settings.published()
    names, notices = _found(scene) if errant is None else (_errant(scene, errant), [])
    _load_kernels()
    scene.road._index  # noqa: B018 (it is built once, and is no part of the budget)
    threat = _assessed(scene, names, escapes, settings)
    return replace(threat, notices=(*notices, *threat.notices))


def _found(scene: Scene) -> tuple[list[str], list[str]]:
    """The errant vehicles by the traffic rules, and notices that say why."""
    if not any(line.sign or line.light for line in scene.road.rules.stop_lines):
        raise InputError(
            "the map has no traffic light, stop sign or give-way sign by which to find errant "
            "vehicles; name them with --errant"
        )
    _check_vehicles(scene, [scene.ego])
    errant, doubtful = find_errant(scene)
    notices = [f"{name} is errant: {reason}" for name, reason in errant.items()]
    if doubtful:
        notices.append(
            "not stopping for a light whose state is not known, and not assessed unless named as "
            f"errant: {listing(doubtful)}"
        )
    return list(errant), notices or ["no vehicle is errant"]


def _errant(scene: Scene, errant: str | Iterable[str]) -> list[str]:
    several = np.iterable(errant) and not isinstance(errant, str)
    names = list(dict.fromkeys(map(str, errant if several else [errant])))
    if not names or scene.ego in names:
        raise InputError("name at least one errant vehicle, other than the ego")
    _check_vehicles(scene, [scene.ego, *names])
    return names


def _check_vehicles(scene: Scene, names: list[str]) -> None:
    for name in names:
        if (kind := scene.types[scene.index(name)]) in NOT_VEHICLES:
            raise InputError(f"{name!r} has the type {kind}, but the model is one of vehicles")


@functools.cache
def _load_kernels() -> None:
    road = Road.from_boundaries([[(-9, y), (99, y)] for y in (2, -2)])
    scene = Scene(ego="a", ids=["a", "b"], x=[0, 20], y=0, heading=0, speed=5, road=road)
    _assessed(scene, ["b"], None, Settings(reach={"nodes": 5})).reassess(scene)


def _static_rows(scene: Scene) -> list[int]:
    """The objects that stand in an errant vehicle's way."""
    return [row for row, kind in enumerate(scene.types) if kind == "static"]


def _assessed(
    scene: Scene, errant: list[str], escapes: Escapes | None, settings: Settings
) -> Threat:
    began, reach, trees = time.perf_counter(), settings.reach, {}
    earliest = _EarliestCollisions(scene, reach, escapes, 0.0)
    lock = math.tan(reach.steering)
    limits = Limits(reach.acceleration, reach.braking, reach.top_speed, lock, reach.cornering)
    for done, name in enumerate(errant, 1):
        vehicle = vehicle_of(scene, scene.index(name), limits, reach.horizon)
        workspace = workspace_of(scene, vehicle, _static_rows(scene), reach.verge)
        trajectories = earliest.trajectories(vehicle)
        trees[name] = grow_tree(
            workspace, trajectories, reach, began + reach.seconds * done / len(errant)
        )
        earliest.note(name, trees[name], trajectories)
    return earliest.threat(settings, trees, scene.time, began)


class _EarliestCollisions:
    """Keeps each escape's earliest collision and its bound, over static objects and all trees."""

    def __init__(self, scene: Scene, reach: Reach, escapes: Escapes | None, age: float) -> None:
        self.scene, self.reach, self.age, horizon = scene, reach, age, reach.horizon - age
        self.notices: list[str] = []
        self.escapes = (
            offered_escapes(scene, reach, horizon)
            if escapes is None
            else checked_escapes(scene, escapes, self.notices)
        )
        self.paths, row = list(self.escapes.values()), scene.index(scene.ego)
        self.horizon = float(min(horizon, *(rows[-1, 0] for rows in self.paths)))
        if self.horizon < horizon - SAME_TIME:
            self.notices.append(f"the shortest escape ends the horizon after {self.horizon:g} s")
        self.host = shape_of(scene, [row])
        self.corners = np.vstack(scene._pieces(row))

        trajectories = host_trajectories(self.host, self.paths, 0.0, 0.0, self.horizon)
        find_obstacles(shapes_of(scene), shape_of(scene, _static_rows(scene)), trajectories)
        self.times = trajectories.escapes["time"].copy()
        self.bounds = np.maximum(self.times - STEP / 50, 0.0)
        self.causes: list[tuple[str | None, Witness | None]] = [
            (scene.ids[row] if time < np.inf else None, None)
            for time, row in trajectories.escapes[["time", "witness"]].tolist()
        ]

    def trajectories(self, vehicle: Records) -> HostTrajectories:
        """The escapes for one errant vehicle to pursue, within the times that are of interest."""
        given = self.paths, self.reach.distance, self.age, self.horizon
        bounds = lower_bounds(vehicle[0], self.corners, *given)
        trajectories = host_trajectories(self.host, *given)
        self.bounds = np.minimum(self.bounds, bounds)
        trajectories.escapes["earliest"] += bounds
        return trajectories

    def note(self, name: str, tree: Tree, trajectories: HostTrajectories) -> None:
        """Take over the contacts that are earlier than those known."""
        for number, (when, state) in enumerate(trajectories.escapes[["time", "witness"]].tolist()):
            if when - self.age < self.times[number]:
                self.times[number] = when - self.age
                self.causes[number] = name, _witness(tree, state, when, self.age)

    def threat(
        self, settings: Settings, trees: Mapping[str, Tree], root_time: float, began: float
    ) -> Threat:
        outcomes = tuple(
            Outcome(
                name=name,
                collision_time=float(self.times[number]),
                lower_bound=float(self.bounds[number]),
                threat=self.causes[number][0],
                witness=self.causes[number][1],
                times=frozen(rows[:, 0]),
                poses=frozen(rows[:, 1:]),
            )
            for number, (name, rows) in enumerate(self.escapes.items())
        )
        unbound = [name for name, tree in trees.items() if not tree.workspace.road.size]
        if unbound and self.scene.road._lanes:
            self.notices.append(
                f"not on the lanes, and so free to drive anywhere: {listing(unbound)}"
            )
        return Threat(
            notices=tuple(self.notices),
            escapes=outcomes,
            horizon=self.horizon,
            nodes=sum(len(tree.nodes) for tree in trees.values()),
            seconds=time.perf_counter() - began,
            scene=self.scene,
            settings=settings,
            _trees=trees,
            _root_time=root_time,
        )


def _witness(tree: Tree, end: int, when: float, age: float) -> Witness:
    """The branch to state `end`, cut off at the collision."""
    vehicle, states = tree.workspace.vehicle[0], tree.branch(end)
    times = np.append(states["step"][:-1] * STEP, when)
    gear, rates, curvatures = vehicle["gear"], states["acceleration"][1:], states["curvature"][1:]
    speeds = np.append(states["speed"][:-1], states["speed"][-2] + rates[-1] * (when - times[-2]))
    return Witness(
        times=times - age,
        poses=poses_along(vehicle, times, speeds, curvatures),
        speeds=gear * speeds,
        steering=gear * np.arctan(curvatures * vehicle["wheelbase"]),
        accelerations=gear * rates,
        wheelbase=float(vehicle["wheelbase"]),
        rear_axle=float(abs(vehicle["offset"])),
    )
