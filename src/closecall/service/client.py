"""A client for `closecall serve`."""

import socket
import ssl
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats, frozen
from closecall.errors import InputError
from closecall.risk.criticality.candidates import TrajectoryRisks
from closecall.risk.criticality.predictions import (
    Given,
    Predictions,
    as_given,
    checked_trajectories,
)
from closecall.service import wire
from closecall.service.definition import DEFAULT_PORT
from closecall.world.scene import UNCERTAINTIES, Scene


@dataclass(frozen=True, eq=False, kw_only=True)
class Reply:
    """The fields of an `Assessment` that the service sends, and the poses of the escape."""

    criticality: float
    threat: str | None
    time_to_impact: float | None
    escape: str
    escape_risk: float
    unavoidable: bool
    contact: bool
    pose_pairs: int
    shares: Mapping[str, float] = field(repr=False)
    escape_poses: Floats = field(repr=False)  # (steps, 3): world x, y and heading


class Client:
    """One connection, for one thread at a time. If it fails, calls raise an `OSError`."""

    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = DEFAULT_PORT,
        *,
        tls: ssl.SSLContext | None = None,
        timeout: float | None = 10.0,
    ) -> None:
        self._structs, self._inbox, self._calls = wire.structs(), wire.Inbox(self._receive), 0
        self._socket = socket.create_connection((host, port), timeout)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        if tls:
            self._socket = tls.wrap_socket(self._socket, server_hostname=host)
        self._has_map = self.health()["lanes"] > 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the connection."""
        self._socket.close()

    def health(self) -> dict[str, Any]:
        """The server's `version` and `model`, its map's `lanes`, and the scenes `assessed`."""
        return dict(vars(self._call("health").success))

    def assess(
        self,
        scene: Scene,
        dividers: ArrayLike | None = None,
        oncoming: Collection[int] = (),
        *,
        predictions: Predictions | None = None,
    ) -> Reply:
        """Assess `scene` on `dividers`, as `Road.from_dividers` takes them, or on the server's map.

        The scene's own road is not sent.
        """
        fields = vars(self._ask("assess", self._scene(scene, dividers, oncoming, predictions)))
        escape = fields.pop("escape_trajectory")
        poses = np.fromiter(escape.x + escape.y + escape.heading, float).reshape(3, -1).T
        return Reply(escape_poses=poses, **fields)

    def assess_trajectories(
        self,
        scene: Scene,
        times: ArrayLike,
        candidates: ArrayLike,
        dividers: ArrayLike | None = None,
        oncoming: Collection[int] = (),
        *,
        predictions: Predictions | None = None,
    ) -> TrajectoryRisks:
        """As `closecall.assess_trajectories`, on the road that `assess` takes."""
        times, poses = checked_trajectories(times, candidates, "candidates")
        sent = self._scene(scene, dividers, oncoming, predictions)
        reply = self._ask("assess_trajectories", sent, times.tolist(), self._poses(poses))
        seconds = [
            np.inf if each.threat is None else each.time_to_impact for each in reply.candidates
        ]
        return TrajectoryRisks(
            risks=frozen(np.array([each.risk for each in reply.candidates])),
            threats=tuple(each.threat for each in reply.candidates),
            times_to_impact=frozen(np.array(seconds)),
            horizon=reply.horizon,
        )

    def _scene(
        self,
        scene: Scene,
        dividers: ArrayLike | None,
        oncoming: Collection[int],
        predictions: Predictions | None,
    ) -> Any:
        lines = None if dividers is None else self._lines(dividers)
        if not lines and not self._has_map and scene.road._lanes:
            raise InputError("the server has no map; start it with --map, or give dividers")
        rows = zip(scene.ids, scene.types, scene._states.T.tolist(), strict=True)
        objects = [
            self._structs.RoadUser(name, x, y, heading, speed, kind, *rest)
            for name, kind, (x, y, heading, speed, *rest) in rows
        ]
        if np.count_nonzero(scene._uncertainties):
            for name, errors in zip(UNCERTAINTIES, scene._uncertainties.tolist(), strict=True):
                for each, error in zip(objects, errors, strict=True):
                    setattr(each, name, error or None)
        for name, outline in scene.outlines.items():
            objects[scene.index(name)].outline = self._lines(outline.pieces)
        predicted = {
            str(name): self._prediction(as_given(each, name))
            for name, each in (predictions or {}).items()
        }
        return self._structs.Scene(scene.ego, objects, lines, list(oncoming), predicted or None)

    def _prediction(self, given: Given) -> Any:
        modes = list(
            map(self._structs.Mode, given.probabilities.tolist(), self._poses(given.poses))
        )
        if given.variances is not None:
            for mode, variances in zip(
                modes, given.variances.transpose(0, 2, 1).tolist(), strict=True
            ):
                mode.along_variance, mode.across_variance, mode.heading_variance = variances
        return self._structs.Prediction(given.times.tolist(), modes)

    def _poses(self, poses: Floats) -> list[Any]:
        return [self._structs.Poses(*each) for each in poses.transpose(0, 2, 1).tolist()]

    def _ask(self, name: str, *arguments: object) -> Any:
        result = self._call(name, *arguments)
        if result.invalid:
            raise InputError(result.invalid.message)
        return result.success

    def _lines(self, lines: Any) -> list[list[Any]]:
        try:
            return [[self._structs.Point(float(x), float(y)) for x, y in line] for line in lines]
        except (TypeError, ValueError):
            raise InputError("give each divider as three points (x, y)") from None

    def _call(self, name: str, *arguments: object) -> Any:
        service, self._calls = self._structs.Closecall, (self._calls + 1) % 2**31
        call = wire.Message(name, wire.CALL, self._calls, framed=True)
        request = wire.encoded(call, getattr(service, f"{name}_args")(*arguments))
        if len(request) > wire.LARGEST:
            raise InputError(f"a request may take {wire.LARGEST >> 20} MiB; send less at a time")
        try:
            self._socket.sendall(request)
            reply, body = self._inbox.next()
            if reply.number != call.number:
                raise wire.WireError("it answers another call")
        except BaseException as error:
            self.close()  # a late reply must not pass for the next call's
            if isinstance(error, wire.WireError):
                raise ConnectionError(f"the reply is not closecall's: {error}") from None
            raise
        if reply.kind == wire.EXCEPTION:
            raise ConnectionError(wire.fault_in(body))
        return wire.decoded(body, getattr(service, f"{name}_result")())

    def _receive(self) -> bytes:
        if not (received := self._socket.recv(2**16)):
            raise ConnectionError("the server closed the connection")
        return received
