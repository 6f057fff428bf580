"""What the server answers: from Thrift's structs to the library's, and back."""

import functools
import logging
import threading
from importlib import metadata
from typing import Any

import numpy as np

from closecall.arrays import Floats
from closecall.compiled.scratch import borrowed
from closecall.errors import InputError
from closecall.geometry.outline import Outline
from closecall.risk.criticality.assessment import assessment_of
from closecall.risk.criticality.candidates import frame_for, risks_of
from closecall.risk.criticality.frame import Frame
from closecall.risk.criticality.predictions import Given, Prediction, given_for
from closecall.service import reply_codec, wire
from closecall.service.scene_codec import plain_scene
from closecall.settings import Settings
from closecall.threads import checked
from closecall.world.kinds import USUAL_SIZE, kind_of
from closecall.world.limits import LIMITS, MOST_OBJECTS
from closecall.world.road import Road
from closecall.world.scene import QUANTITIES, Objects, Scene, scene_of

_CALLS = ("assess", "assess_trajectories", "health")
_MOST_DIVIDERS = 32
_MOST_CORNERS = 2000  # in all the outlines of a scene
_LARGEST_VARIANCE = LIMITS["position_sd"].high ** 2
_LONGEST_KIND = 40  # letters
_LONGEST_REST = 4096  # bytes after the objects of a scene, which hold the most dividers


class Calls:
    """The calls of the service, for any number of threads. Once made, its kernels are loaded."""

    def __init__(self, settings: Settings, road: Road, threads: int | None = None) -> None:
        self.settings, self.road, self.threads = settings, road, checked(threads, 2)
        self.structs = wire.structs()
        self.version = metadata.version("closecall")
        self._assessed, self._counting = 0, threading.Lock()
        car, point = self.structs.RoadUser, self.structs.Point
        cars = [car(name, x, 0.0, 0.0, 10.0) for name, x in (("a", 0.0), ("b", 10.0))]
        for dividers in (None, [[point(x, y) for x in (0, 20, 40)] for y in (2, -2)]):
            self._assess_body(self._arguments(cars, dividers))
        cars[0].position_sd = 0.1
        self._assess_body(self._arguments(cars))
        scene = self.structs.Scene("a", cars)
        self._assess_trajectories(scene, [1.0], [self.structs.Poses([10.0], [0.0], [0.0])])
        self._assessed = 0

    def _arguments(self, cars: list[Any], dividers: Any = None) -> bytes:
        scene = self.structs.Scene("a", cars, dividers)
        return wire.body_of(self.structs.Closecall.assess_args(scene))

    def answer(self, message: wire.Message, body: bytes) -> bytes:
        """The reply to one message. A `body` that is no struct raises a `WireError`."""
        if message.kind != wire.CALL or message.name not in _CALLS:
            wire.Inbox.check(body)
            return wire.fault(message, True, f"there is no call {message.name!r}")
        try:
            reply = self._result(message.name, body, walked=not message.framed)
        except InputError as error:
            invalid = self.structs.InvalidScene(str(error)[:1000])
            reply = wire.body_of(self.structs.Closecall.assess_result(invalid=invalid))
        except wire.WireError:
            raise
        except Exception as error:
            logging.getLogger("closecall").exception("A call failed.")
            return wire.fault(message, False, f"unexpected {error!r}")
        return wire.encoded(wire.Message(message.name, wire.REPLY, *message[2:]), reply)

    def _result(self, name: str, body: bytes, *, walked: bool) -> bytes:
        if name == "assess":
            return self._assess_body(body, walked=walked)
        service = self.structs.Closecall
        arguments = vars(wire.decoded(body, getattr(service, f"{name}_args")(), walked=walked))
        found = self._health() if name == "health" else self._assess_trajectories(**arguments)
        return wire.body_of(getattr(service, f"{name}_result")(found))

    def _health(self) -> Any:
        model = "driver" if self.settings.drivers else "published"
        return self.structs.Health(self.version, model, len(self.road.lanes), self._assessed)

    def _assess_body(self, body: bytes, *, walked: bool = False) -> bytes:
        if scene := _plain_scene(body, self.road):
            return self._assess(scene, {})
        given = wire.decoded(body, self.structs.Closecall.assess_args(), walked=walked).scene
        scene = _scene(given, self.road)
        return self._assess(scene, given_for(scene, _predictions(given), self.settings.horizon))

    def _assess(self, scene: Scene, predicted: dict[int, Given]) -> bytes:
        with borrowed():  # so memory grows with the running requests, not with the connections
            frame = Frame(scene, self.settings, given=predicted)
            result = assessment_of(frame, frame.run(self.threads))
            poses = frame.world_poses(frame.ego, np.array([result._best]))[0, 1:]
        with self._counting:
            self._assessed += 1
        return reply_codec.written(result, poses)

    def _assess_trajectories(self, scene: Any, times: Any, candidates: Any) -> Any:
        objects, poses = _scene(scene, self.road), _poses(candidates or [])
        with borrowed():
            frame = frame_for(objects, times, poses, self.settings, _predictions(scene))
            frame.run(self.threads)
            result = risks_of(frame)
        with self._counting:
            self._assessed += 1
        columns = result.risks.tolist(), result.threats, result.times_to_impact.tolist()
        risks = [
            self.structs.TrajectoryRisk(risk, threat, None if threat is None else time)
            for risk, threat, time in zip(*columns, strict=True)
        ]
        return self.structs.TrajectoryRisks(risks, result.horizon)


def _plain_scene(body: bytes, road: Road) -> Scene | None:
    """The scene in the arguments of `assess`, if `scene_codec` can read it."""
    plain = plain_scene(body)
    if (
        not plain
        or len(plain.rest) > _LONGEST_REST
        or not (road_there := _road_in(plain.rest, road))
    ):
        return None
    return object.__new__(Scene)._fill(plain.ego, plain.objects, road_there, 0.0)


@functools.lru_cache(maxsize=16)
def _road_in(rest: bytes, usual: Road) -> Road | None:
    """That of a scene which has this `rest` after its objects; None if that holds anything else."""
    try:
        given = wire.decoded(rest.removesuffix(wire.STOP), wire.structs().Scene())
    except wire.WireError:
        return None
    others = given.ego, given.objects, given.predictions
    return (
        _road_of(given, usual) if rest.endswith(2 * wire.STOP) and others == (None,) * 3 else None
    )


def _road_of(given: Any, usual: Road) -> Road:
    if given.dividers:
        return _road(tuple(map(_points, given.dividers)), tuple(given.oncoming or ()))
    if given.oncoming:
        raise InputError("oncoming counts the lanes between dividers; give those too")
    return usual


def _scene(given: Any, road: Road) -> Scene:
    if given is None or not given.objects or not isinstance(given.ego, str):
        raise InputError("a scene needs objects, and the id of its ego")
    if len(objects := given.objects) > MOST_OBJECTS:
        raise InputError(f"a scene may hold {MOST_OBJECTS:,} objects at most")
    rows = np.array(list(map(_numbers, objects)), float)  # None becomes NaN
    shaped = {each.id: each.outline for each in objects if each.outline}
    if sum(len(piece) for pieces in shaped.values() for piece in pieces) > _MOST_CORNERS:
        raise InputError(f"the outlines of a scene may have {_MOST_CORNERS:,} corners at most")
    outlines = {name: Outline.from_polygons(*map(_points, s)) for name, s in shaped.items()}
    road = _road_of(given, road)
    ids = tuple(each.id for each in objects)
    kinds = [each.kind or "car" for each in objects]
    states, uncertainties = rows.T[: len(QUANTITIES)].copy(), rows.T[len(QUANTITIES) :].copy()
    return scene_of(given.ego, Objects(ids, kinds, states, outlines, uncertainties), road)


def _predictions(scene: Any) -> dict[str, Given]:
    found = {}
    for name, given in (scene.predictions or {}).items():
        modes = given.modes or []
        poses = _poses([mode.poses for mode in modes])
        checked = Prediction(given.times, poses, [mode.probability for mode in modes])
        variances = _variances(modes, len(checked.times))
        found[name] = Given(checked.times, checked.poses, checked.probabilities, variances)
    return found


def _poses(given: list[Any]) -> Floats:
    """(trajectories, times, 3)"""
    try:
        return np.array([(each.x, each.y, each.heading) for each in given], float).transpose(
            0, 2, 1
        )
    except (AttributeError, ValueError):
        raise InputError(
            "give one or more trajectories, with x, y and heading at each time"
        ) from None


def _variances(modes: list[Any], times: int) -> Floats:
    variances = np.zeros((len(modes), times, 3))
    for row, mode in zip(variances, modes, strict=True):
        stated = mode.along_variance, mode.across_variance, mode.heading_variance
        if any(stated):
            if {len(each or ()) for each in stated} != {times}:
                raise InputError("give all three variances of a mode at each time, or none")
            row.T[:] = stated
    if not ((variances >= 0) & (variances <= _LARGEST_VARIANCE)).all():
        raise InputError(f"a variance must be a number from 0 to {_LARGEST_VARIANCE:g}")
    return variances


def _numbers(given: Any) -> tuple[float | None, ...]:
    """Its `QUANTITIES` and `UNCERTAINTIES`, with the defaults."""
    kind, length, width = given.kind or "car", given.length, given.width
    if not (isinstance(given.id, str) and isinstance(kind, str) and len(kind) < _LONGEST_KIND):
        raise InputError(f"object {given.id!r}: give its id, and a known kind or none, in UTF-8")
    if length is None or width is None:
        usual = USUAL_SIZE[kind_of(kind) or "car"]
        length, width = usual[0] if length is None else length, usual[1] if width is None else width
    rates = given.acceleration or 0.0, given.yaw_rate or 0.0
    errors = given.position_sd or 0.0, given.speed_sd or 0.0, given.heading_sd or 0.0
    motion = given.x, given.y, given.heading, given.speed
    return *motion, length, width, *rates, given.height, *errors


def _points(given: list[Any]) -> tuple[tuple[float, float], ...]:
    return tuple((point.x, point.y) for point in given)


@functools.lru_cache(maxsize=16)
def _road(dividers: tuple[Any, ...], oncoming: tuple[int, ...]) -> Road:
    if len(dividers) > _MOST_DIVIDERS:
        raise InputError(f"a scene may have {_MOST_DIVIDERS} dividers at most")
    return Road.from_dividers(dividers, oncoming=oncoming)
