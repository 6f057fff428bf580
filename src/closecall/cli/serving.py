"""The command that serves."""

import gc
import signal
from pathlib import Path
from typing import Annotated, Any

import typer

import closecall
from closecall.cli import terminal
from closecall.cli.options import Config, Model, ModelName, settings_of
from closecall.cli.reading import Origin, Reading
from closecall.errors import InputError
from closecall.service import definition


def _pem(text: str) -> Any:
    return typer.Option(metavar="PEM", help=text)


def serve(
    port: Annotated[
        int, typer.Option(metavar="N", help="0 takes any free one.")
    ] = definition.DEFAULT_PORT,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any but loopback needs TLS or --insecure.")
    ] = "127.0.0.1",
    map: Annotated[
        str | None, typer.Option(metavar="FILE", help="The lanes for scenes without dividers.")
    ] = None,
    origin: Origin = None,
    model: Model = ModelName.published,
    config: Config = None,
    threads: Annotated[
        int | None, typer.Option(metavar="N", help="For each request. [default: 2]")
    ] = None,
    cert: Annotated[Path | None, _pem("The server's certificate, for TLS.")] = None,
    key: Annotated[Path | None, _pem("Its private key, if that is a file of its own.")] = None,
    client_ca: Annotated[Path | None, _pem("Who must have signed a client's certificate.")] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Serve any address with no TLS, to anyone.")
    ] = False,
    idl: Annotated[bool, typer.Option("--idl", help="Print the Thrift definition.")] = False,
) -> None:
    """Assess scenes for Thrift clients, until SIGTERM or Ctrl-C."""
    if idl:
        print(definition.text(), end="")
        return
    usual = signal.signal(signal.SIGTERM, _leave)
    try:
        from closecall.service.calls import Calls
        from closecall.service.server import Server, address_of, tls_context

        tls = tls_context(cert, key, client_ca)
        address = address_of(host, port, exposed=insecure or tls is not None)
        settings, road = settings_of(model, config), closecall.Road()
        if map:
            recording = Reading(origin=origin).load(map)
            terminal.notices(recording)
            if not (road := recording.road).lanes:
                raise InputError(f"{map}: the file has no lanes; give a map")
        server = Server(Calls(settings, road, threads), address, tls)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: server.stopping.set())
        gc.freeze()  # or a collection of all that was imported would stall some request
        print(f"Listening on {host}:{server.server_address[1]}", flush=True)
        server.run()
    except InputError:
        signal.signal(signal.SIGTERM, usual)
        raise


def _leave(*_: object) -> None:
    """While it starts, there is nothing to finish."""
    raise SystemExit(0)
