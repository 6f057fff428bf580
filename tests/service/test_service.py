"""The Thrift service, on loopback."""

import dataclasses
import importlib
import runpy
import shutil
import signal
import socket
import ssl
import struct
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
import trustme
from hypothesis import given, settings
from hypothesis import strategies as st
from thrift.protocol.TBinaryProtocol import TBinaryProtocol
from thrift.Thrift import TApplicationException
from thrift.transport import TSocket, TTransport

import closecall
from closecall import Client, InputError, Road, Scene, Settings, assess
from closecall.predict import Behaviour, Forecast
from closecall.service import definition, server, wire
from closecall.service.calls import Calls
from conftest import lacking
from evaluation.serving import served
from scenes import L_SHAPE

DIVIDERS = [[(0, y), (40, y), (80, y + 1)] for y in (5.25, 1.75, -1.75)]
RECORDING = closecall.load("scenario:cut-in")
SCENES = [RECORDING.scene(time, "ego") for time in RECORDING.times("ego")[-12:]]


@pytest.fixture(scope="module")
def port():
    with served("--map", "scenario:cut-in") as (_, port):
        yield port


@pytest.fixture(scope="module")
def calls():
    return Calls(Settings.published(), RECORDING.road)


@contextmanager
def in_a_thread(calls):
    made = server.Server(calls, server.address_of("127.0.0.1", 0, exposed=False), None)
    thread = threading.Thread(target=made.run)
    thread.start()
    try:
        yield made, made.server_address[1]
    finally:
        made.stopping.set()
        thread.join()


def same(reply, result):
    names = "criticality threat time_to_impact escape escape_risk unavoidable contact shares"
    return all(getattr(reply, n) == getattr(result, n) for n in (*names.split(), "pose_pairs"))


def request():
    types = wire.structs()
    users = [
        types.RoadUser("a", 0.0, 0.0, 0.0, 9.0),
        types.RoadUser("b", 9.0, 0.0, 0.0, 1.0, "bus"),
    ]
    users[1].outline = [[types.Point(*map(float, corner)) for corner in L_SHAPE]]
    lines = [[types.Point(*map(float, point)) for point in line] for line in DIVIDERS]
    arguments = types.Closecall.assess_args(types.Scene("a", users, lines, [0]))
    return wire.encoded(wire.Message("assess", wire.CALL, 1, framed=True), wire.body_of(arguments))


def connected(port):
    return socket.create_connection(("127.0.0.1", port), 30)


def closed(connection):
    try:
        return connection.recv(1) == b""
    except ConnectionError:
        return True


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    """The modules that Apache Thrift's compiler makes of the definition."""
    folder = tmp_path_factory.mktemp("thrift")
    compiler = shutil.which("thrift") or lacking("Apache Thrift's compiler is not installed")
    printed = subprocess.check_output([sys.executable, "-m", "closecall", "serve", "--idl"])
    (folder / "closecall.thrift").write_bytes(printed)
    for language in ("py", "cpp", "java"):
        command = [compiler, "-strict", "--gen", language, "closecall.thrift"]
        subprocess.run(command, cwd=folder, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder / "gen-py")
        return [importlib.import_module(f"closecall_thrift.{n}") for n in ("Closecall", "ttypes")]


@pytest.mark.parametrize("kind", [TTransport.TFramedTransport, TTransport.TBufferedTransport])
def test_apaches_client_gets_the_librarys_result(port, generated, kind):
    service, types = generated
    transport = kind(TSocket.TSocket("127.0.0.1", port))
    transport.open()
    client = service.Client(TBinaryProtocol(transport))
    assert client.health().version == closecall.__version__

    users = [types.RoadUser("me", 0, 0, 0, 25), types.RoadUser("böt", 30, 0.4, 0, 6, "truck")]
    lines = [[types.Point(*point) for point in line] for line in DIVIDERS]
    reply = client.assess(types.Scene("me", users, lines, [0]))
    states = {"x": [0, 30], "y": [0, 0.4], "heading": 0, "speed": [25, 6]}
    road = Road.from_dividers(DIVIDERS, oncoming=[0])
    result = assess(Scene(ego="me", ids=["me", "böt"], types=["car", "truck"], road=road, **states))
    assert result.criticality > 0.3
    assert same(reply, result)
    way = reply.escape_trajectory
    assert (np.transpose([way.x, way.y, way.heading]) == result.escapes[0].poses).all()

    def car(**more):
        return types.RoadUser(**vars(users[0]) | more)

    for scene, words in [
        (types.Scene("nobody", users), "not among the ids"),
        (types.Scene("me", []), "needs objects"),
        (None, "needs objects"),
        (types.Scene("me", [car(), car()]), "two objects"),
        (types.Scene("me", [car(x=np.nan)]), "x is nan"),
        (types.Scene("me", [car(speed=None)]), "speed"),
        (types.Scene("me", [car(length=-1)]), "length"),
        (types.Scene("me", [car(kind="zeppelin")]), "no type"),
        (types.Scene("me", [car(outline=[lines[0][:2]])]), "three corners"),
        (types.Scene("me", users, [lines[0]]), "two or more"),
        (types.Scene("me", users, [lines[0], lines[1][:2]]), "three finite points"),
        (types.Scene("me", users, lines[::-1]), "left to right"),
        (types.Scene("me", users, lines, [7]), "oncoming"),
        (types.Scene("me", users, None, [0]), "oncoming"),
    ]:
        with pytest.raises(types.InvalidScene, match=words):
            client.assess(scene)

    client._oprot.writeMessageBegin("park", wire.CALL, 0)
    service.health_args().write(client._oprot)
    transport.flush()
    with pytest.raises(TApplicationException, match="no call 'park'"):
        client.recv_health()
    assert client.health().assessed > 0
    transport.close()


def test_eight_clients_at_once_get_their_own_answers(port):
    shaped = dataclasses.replace(SCENES[3], outlines={"other": L_SHAPE})
    cases = [(scene, assess(scene)) for scene in (*SCENES, shaped)]

    def ask(start):
        with Client(port=port) as client:
            turns = (cases[turn % len(cases)] for turn in range(start, start + 40))
            return all(same(client.assess(scene), result) for scene, result in turns)

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(ask, range(8)))


def test_the_example(port, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["client.py", str(port)])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "client.py"))
    assert "left lane" in capsys.readouterr().out


def test_a_road_is_never_dropped_silently():
    with in_a_thread(Calls(Settings.driver(), Road())) as (_, port), Client(port=port) as client:
        assert client.health()["model"] == "driver"
        with pytest.raises(InputError, match="no map"):
            client.assess(SCENES[0])


HEAD = b"\x80\x01\x00\x01\x00\x00\x00\x06assess\x00\x00\x00\x01"


@pytest.mark.parametrize(
    "garbage",
    [
        b"GET / HTTP/1.1\r\n\r\n",
        struct.pack("!i", 2**30),
        struct.pack("!i", -5),
        bytes(8),
        struct.pack("!i", 12) + bytes(12),
        HEAD + b"\x0b\x00\x01\xff\xff\xff\xff",  # a string of negative length
        HEAD + b"\x0f\x00\x01\x00\x7f\xff\xff\xff",  # two billion things of no type
        HEAD + b"\x0f\x00\x01\x04\x7f\xff\xff\xff",  # and as many doubles
        HEAD + b"\x0c\x00\x01" * 100,
        struct.pack("!i", len(HEAD) + 7) + HEAD + b"\x0b\x00\x01\x7f\xff\xff\xff",  # in a frame
        struct.pack("!i", len(HEAD) + 2) + HEAD + bytes(2),  # a frame that is too long
        struct.pack("!i", len(HEAD) - 1) + HEAD,  # and one that is too short
    ],
)
def test_garbage_ends_only_its_own_connection(port, garbage):
    with Client(port=port) as client, connected(port) as rude:
        rude.sendall(garbage)
        assert closed(rude)
        assert same(client.assess(SCENES[0]), assess(SCENES[0]))


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0), st.sampled_from([0, 1, 4, 11, 12, 13, 15, 127, 255]))))
def test_an_altered_message_gets_an_answer_or_is_refused(calls, changes):
    altered = bytearray(request())
    for place, value in changes[:3]:
        altered[place % len(altered)] = value
    chunks = iter([altered[start : start + 7] for start in range(0, len(altered), 7)])
    try:
        answer = calls.answer(*wire.Inbox(lambda: next(chunks)).next())
    except (wire.WireError, StopIteration):
        assert altered != request()
    else:
        assert b"unexpected" not in answer


def test_stalled_and_vanished_clients_hold_up_nobody(calls, monkeypatch):
    monkeypatch.setattr(server, "MOST_CONNECTIONS", 4)
    with in_a_thread(calls) as (_, port), ExitStack() as stack:
        with connected(port) as vanishing:
            vanishing.sendall(request() * 20)
        stalled = [stack.enter_context(connected(port)) for _ in range(8)]
        for connection in stalled:
            connection.sendall(request()[:30])
        with Client(port=port) as client:
            assert same(client.assess(SCENES[0]), assess(SCENES[0]))
            stalled[-1].sendall(request()[30:])  # it was still waited for
            assert stalled[-1].recv(4)
            monkeypatch.setattr(server, "PATIENCE", 0.3)
            assert all(map(closed, stalled[:-1]))
            assert client.health()  # an idle client is no stalled one


def test_a_stop_lets_a_running_request_finish(calls, monkeypatch):
    with in_a_thread(calls) as (running, port), Client(port=port) as client:
        usual = calls._assess

        def slowly(*arguments):
            running.stopping.set()
            time.sleep(0.6)
            return usual(*arguments)

        monkeypatch.setattr(calls, "_assess", slowly)
        assert same(client.assess(SCENES[0]), assess(SCENES[0]))


def test_sigterm_answers_what_has_begun_and_exits_with_0():
    with served() as (process, port), connected(port) as busy, connected(port) as stalled:
        with Client(port=port) as idle:
            for connection in (busy, stalled):
                connection.sendall(request()[:30])
            process.send_signal(signal.SIGTERM)
            assert closed(idle._socket)
        busy.sendall(request()[30:])
        assert wire.Inbox(lambda: busy.recv(999)).next()[0].kind == wire.REPLY
        assert process.wait(30) == 0


def test_tls_admits_only_clients_of_its_authority(tmp_path):
    ours, stranger = trustme.CA(), trustme.CA()
    ours.cert_pem.write_to_path(tmp_path / "ca.pem")
    ours.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "s.pem")

    def context(authority):
        made = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        ours.configure_trust(made)
        if authority:
            authority.issue_cert("client.test").configure_cert(made)
        return made

    options = "--cert", tmp_path / "s.pem", "--client-ca", tmp_path / "ca.pem"
    with served(*options) as (_, port), connected(port):  # this one never shakes hands
        for refused in (None, context(None), context(stranger)):
            with pytest.raises(OSError):  # noqa: PT011 (which one depends on timing)
                Client(port=port, tls=refused)
        with Client(port=port, tls=context(ours)) as client:
            expected = assess(dataclasses.replace(SCENES[0], road=Road.from_dividers(DIVIDERS)))
            assert same(client.assess(SCENES[0], DIVIDERS), expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--host", "0.0.0.0"], "--insecure"),
        (["--host", "0.0.0.0", "--cert", "a.pem"], "--client-ca"),
        (["--cert", "a.pem", "--client-ca", "b.pem"], "PEM"),
        (["--port", "70000"], "port"),
        (["--map", "absent.xodr"], "absent.xodr"),
    ],
)
def test_it_refuses_before_it_listens(run, monkeypatch, options, words):
    monkeypatch.setattr(server, "Server", lambda *_: pytest.fail("it went on to listen"))
    code, _, message = run("serve", *options)
    assert code == 2
    assert words in message


def test_a_port_in_use_is_a_clear_error(run, port):
    code, _, message = run("serve", "--port", port)
    assert (code, "cannot listen" in message) == (2, True)
    assert run("serve", "--idl")[1] == definition.text()


def test_uncertainty_predictions_and_candidates_reach_the_engine(port):
    blurred = dataclasses.replace(SCENES[0], position_sd=[0.1, 0.3], speed_sd=0.4, heading_sd=0.02)
    other = next(name for name in blurred.ids if name != "ego")
    own, theirs = (assess(blurred).hypotheses(name) for name in ("ego", other))
    times = np.r_[0, theirs.times[1:]]
    spread = np.diag([1.0, 0.5, 0.01]) * times[:, None, None]
    lone = Behaviour(name="on", probability=1.0, poses=theirs.poses[-9], covariances=spread)
    modes = closecall.Prediction(theirs.times, theirs.poses[::9])
    with Client(port=port) as client:
        for predictions in (
            None,
            {other: modes},
            {other: Forecast(times=times, behaviours=(lone,))},
        ):
            assert same(
                client.assess(blurred, predictions=predictions),
                assess(blurred, predictions=predictions),
            )
            arguments = blurred, own.times[4::5], own.poses[::7, 4::5]
            reply = client.assess_trajectories(*arguments, predictions=predictions)
            expected = closecall.assess_trajectories(*arguments, predictions=predictions)
            np.testing.assert_equal(vars(reply), vars(expected))
            assert reply.risks.max() > 0
        with pytest.raises(InputError, match="finite"):
            client.assess_trajectories(blurred, [1], [[(0, np.nan, 0)]])
        with pytest.raises(InputError, match="MiB"):
            client.assess_trajectories(blurred, own.times, np.zeros((2000, 100, 3)))
        assert client.health()["assessed"] > 0


def test_incomplete_trajectories_are_invalid(calls):
    types = wire.structs()
    users = [types.RoadUser(name, x, 0.0, 0.0, 9.0) for name, x in (("a", 0.0), ("b", 9.0))]
    poses, ragged = types.Poses([1.0], [0.0], [0.0]), types.Poses([1.0], [], [0.0])
    modes = None, [types.Mode()], [types.Mode(None, poses)], [types.Mode(1.0, ragged)]
    modes += [types.Mode(1.0, poses, [1.0])], [types.Mode(1.0, poses, [1.0], [-1.0], [0.0])]
    cases = [(None, None, [poses]), (None, [1.0], None), (None, [1.0], [poses, ragged])]
    cases += [(None, [1.0], [types.Poses()])]
    cases += [({"b": types.Prediction([1.0], each)}, [1.0], [poses]) for each in modes]
    for predictions, times, candidates in cases:
        with pytest.raises(InputError):
            calls._assess_trajectories(
                types.Scene("a", users, predictions=predictions), times, candidates
            )
