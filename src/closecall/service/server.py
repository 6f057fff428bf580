"""The server: a thread for each connection, so that no client waits for another."""

import ipaddress
import os
import socket
import socketserver
import ssl
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from closecall.errors import InputError
from closecall.service import wire
from closecall.service.calls import Calls

PATIENCE = 10.0  # s for a handshake, for the rest of a message, and for a reply to be taken
MOST_CONNECTIONS = 256  # beyond that, the one that has been silent longest is closed

_GRACE = 2.0  # s that the rest of a message may take once the server is stopping
_TICK = 0.2  # s between looks at whether it is


def tls_context(certificate: Path | None, key: Path | None, authority: Path | None) -> Any:
    """TLS that admits only clients whose certificate the `authority` signed; None for no TLS."""
    if not (certificate or key or authority):
        return None
    if not (certificate and authority):
        raise InputError("TLS needs both --cert and --client-ca")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    try:
        context.load_cert_chain(certificate, key, password=lambda: b"")
        context.load_verify_locations(authority)
    except OSError as error:
        files = ", ".join(str(path) for path in (certificate, key, authority) if path)
        raise InputError(f"{files}: these must be PEM files with no password: {error}") from None
    return context


def address_of(host: str, port: int, *, exposed: bool) -> tuple[int, Any]:
    """The family and address to bind. Only if it may be `exposed` is it other than loopback."""
    if not 0 <= port < 2**16:
        raise InputError(f"the port is {port}, but must be from 0 to 65535")
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError) as error:
        raise InputError(f"{host!r} is no address: {error}") from None
    if not exposed and not ipaddress.ip_address(address[0]).is_loopback:
        raise InputError(
            f"other machines can reach {host}; give --cert, --key and --client-ca, or --insecure"
        )
    return family, address


class Server(socketserver.ThreadingTCPServer):
    """Listens once it is made. `run` answers until `stopping` is set."""

    allow_reuse_address = os.name == "posix"
    request_queue_size = MOST_CONNECTIONS
    timeout = _TICK

    def __init__(self, calls: Calls, address: tuple[int, Any], tls: ssl.SSLContext | None) -> None:
        self.calls, self.tls, self.stopping = calls, tls, threading.Event()
        self.connections: set[_Connection] = set()
        self.address_family, place = address
        try:
            super().__init__(place, _Connection)
        except OSError as error:
            raise InputError(f"cannot listen on {place[0]}, port {place[1]}: {error}") from None

    def run(self) -> None:
        """Return when the requests that were running at the stop have been answered."""
        with self:
            while not self.stopping.is_set():
                self.handle_request()

    def make_room(self) -> None:
        """Dismiss the connections that have been silent longest, if there are too many."""
        staying = [each for each in self.connections.copy() if not each.dismissed]
        for each in sorted(staying, key=lambda each: each.answered)[:-MOST_CONNECTIONS]:
            each.dismissed = True


class _Connection(socketserver.BaseRequestHandler):
    server: Server

    def handle(self) -> None:
        self.began = self.answered = time.monotonic()
        self.dismissed = False
        self.inbox = wire.Inbox(self._receive)
        self.server.connections.add(self)
        self.server.make_room()
        try:
            with suppress(OSError, wire.WireError):  # it has gone, stalled, or sent garbage
                self._converse()
        finally:
            self.server.connections.discard(self)
            self.request.close()

    def _converse(self) -> None:
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self.request.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
        self.request.settimeout(_TICK)
        if self.server.tls:
            self.request = self.server.tls.wrap_socket(
                self.request, server_side=True, do_handshake_on_connect=False
            )
            self._patiently(self.request.do_handshake)
        while not self.dismissed:
            if not self.inbox.buffer:
                self.inbox.buffer += self._receive(idle=True)
            self.began = time.monotonic()
            reply = memoryview(self.server.calls.answer(*self.inbox.next()))
            self.began = self.answered = time.monotonic()
            while reply:
                reply = reply[self._patiently(self.request.send, reply) :]
            if self.server.stopping.is_set():
                return

    def _receive(self, *, idle: bool = False) -> bytes:
        received: bytes = self._patiently(self.request.recv, 2**16, idle=idle)
        if not received:
            raise ConnectionError
        return received

    def _patiently(self, operation: Any, *arguments: object, idle: bool = False) -> Any:
        """Try until patience ends, which for an `idle` client is when the server stops."""
        while True:
            patience = _GRACE if self.server.stopping.is_set() else PATIENCE
            if self.dismissed or (not idle and time.monotonic() - self.began > patience):
                raise TimeoutError
            try:
                return operation(*arguments)
            except TimeoutError:
                if idle and self.server.stopping.is_set():
                    raise
