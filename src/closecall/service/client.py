"""A client for `closecall serve`."""

import socket
import ssl
import struct
from collections.abc import Collection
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
from closecall.service.reply_codec import Reply, plain_reply
from closecall.service.scene_codec import scene_fields
from closecall.world.scene import Scene

_SCENE_HEAD = wire.field(wire.STRUCT, 1)  # among the arguments of a call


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
        return dict(vars(self._success("health", self._call("health", wire.STOP))))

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
        body = self._call("assess", self._scene(scene, dividers, oncoming, predictions) + wire.STOP)
        if reply := plain_reply(body):
            return reply
        fields = vars(self._success("assess", body))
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
        arguments = self._structs.Closecall.assess_trajectories_args
        sent += wire.body_of(arguments(None, times.tolist(), self._poses(poses)))
        reply = self._success("assess_trajectories", self._call("assess_trajectories", sent))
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
    ) -> bytes:
        """The first argument of a call."""
        try:
            lines = None if dividers is None else list(dividers)  # type: ignore[arg-type]
            fields = scene_fields(scene, lines, oncoming)  # type: ignore[arg-type]
        except (TypeError, ValueError, struct.error):
            raise InputError(
                "give each divider as three points (x, y), and whole numbers as oncoming"
            ) from None
        if not lines and not self._has_map and scene.road._lanes:
            raise InputError("the server has no map; start it with --map, or give dividers")
        if not predictions:
            return _SCENE_HEAD + fields + wire.STOP
        predicted = {
            str(name): self._prediction(as_given(each, name)) for name, each in predictions.items()
        }
        return _SCENE_HEAD + fields + wire.body_of(self._structs.Scene(predictions=predicted))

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

    def _success(self, name: str, body: bytes) -> Any:
        try:
            result = wire.decoded(body, getattr(self._structs.Closecall, f"{name}_result")())
        except wire.WireError as error:
            raise self._broken(error) from None
        if invalid := getattr(result, "invalid", None):
            raise InputError(invalid.message)
        return result.success

    def _broken(self, error: wire.WireError) -> ConnectionError:
        self.close()
        return ConnectionError(f"the reply is not closecall's: {error}")

    def _call(self, name: str, arguments: bytes) -> bytes:
        """The body of the reply."""
        self._calls = (self._calls + 1) % 2**31
        call = wire.Message(name, wire.CALL, self._calls, framed=True)
        request = wire.encoded(call, arguments)
        if len(request) > wire.LARGEST:
            raise InputError(f"a request may take {wire.LARGEST >> 20} MiB; send less at a time")
        try:
            self._socket.sendall(request)
            reply, body = self._inbox.next()
            if reply.number != call.number:
                raise wire.WireError("it answers another call")
            fault = wire.fault_in(body) if reply.kind == wire.EXCEPTION else None
        except wire.WireError as error:
            raise self._broken(error) from None
        except BaseException:
            self.close()  # a late reply must not pass for the next call's
            raise
        if fault is not None:
            raise ConnectionError(fault)
        return body

    def _receive(self) -> bytes:
        if not (received := self._socket.recv(2**16)):
            raise ConnectionError("the server closed the connection")
        return received
