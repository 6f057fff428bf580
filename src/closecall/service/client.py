"""A client for `closecall serve`."""

import socket
import ssl
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.service import wire
from closecall.service.definition import DEFAULT_PORT
from closecall.world.scene import Scene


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
        self, scene: Scene, dividers: ArrayLike | None = None, oncoming: Collection[int] = ()
    ) -> Reply:
        """Assess `scene` on `dividers`, as `Road.from_dividers` takes them, or on the server's map.

        The scene's own road is not sent.
        """
        lines = None if dividers is None else self._lines(dividers)
        if not lines and not self._has_map and scene.road._lanes:
            raise InputError("the server has no map; start it with --map, or give dividers")
        objects = [
            self._structs.RoadUser(id=name, kind=kind, **scene._state(row)._asdict())
            for row, (name, kind) in enumerate(zip(scene.ids, scene.types, strict=True))
        ]
        for name, outline in scene.outlines.items():
            objects[scene.index(name)].outline = self._lines(outline.pieces)
        result = self._call(
            "assess", self._structs.Scene(scene.ego, objects, lines, list(oncoming))
        )
        if result.invalid:
            raise InputError(result.invalid.message)
        fields = vars(result.success)
        escape = fields.pop("escape_trajectory")
        poses = np.fromiter(escape.x + escape.y + escape.heading, float).reshape(3, -1).T
        return Reply(escape_poses=poses, **fields)

    def _lines(self, lines: Any) -> list[list[Any]]:
        try:
            return [[self._structs.Point(float(x), float(y)) for x, y in line] for line in lines]
        except (TypeError, ValueError):
            raise InputError("give each divider as three points (x, y)") from None

    def _call(self, name: str, *arguments: object) -> Any:
        service, self._calls = self._structs.Closecall, (self._calls + 1) % 2**31
        call = wire.Message(name, wire.CALL, self._calls, framed=True)
        request = wire.encoded(call, getattr(service, f"{name}_args")(*arguments))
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
