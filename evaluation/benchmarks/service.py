"""What the service adds to a call, and whether it stays right and lean under load.

usage: python -m evaluation.benchmarks.service [REQUESTS]
"""

import dataclasses
import re
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import closecall
from evaluation.serving import served
from evaluation.workloads import traffic

CLIENTS = 8
LANES = "".join(
    f'<lane id="-{number}" type="driving"><width sOffset="0" a="3.5" b="0" c="0" d="0"/></lane>'
    for number in range(1, 6)
)
DIVIDERS = [[(x, 8.75 - 3.5 * line) for x in (-150, 150, 450)] for line in range(6)]
MAP = (  # the road of `traffic`
    '<OpenDRIVE><header/><road id="1" length="600" junction="-1"><planView>'
    '<geometry s="0" x="-150" y="8.75" hdg="0" length="600"><line/></geometry></planView>'
    f'<lanes><laneSection s="0"><right>{LANES}</right></laneSection></lanes></road></OpenDRIVE>'
)


def resident(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) // 1024


def overhead(client, scenes):
    """In alternating runs of 20, so that all meet the same noise, each with a warm cache."""
    road = closecall.Road.from_dividers(DIVIDERS)
    between = [dataclasses.replace(scene, road=road) for scene in scenes]
    calls = {  # each with its scenes
        ("the server's map", "remote"): (client.assess, scenes),
        ("the server's map", "local"): (closecall.assess, scenes),
        ("six dividers", "remote"): (partial(client.assess, dividers=DIVIDERS), between),
        ("six dividers", "local"): (closecall.assess, between),
    }
    times = {name: [] for name in calls}
    for _ in range(50):
        for name, (call, own) in calls.items():
            for scene in own * 2:
                start = time.perf_counter()
                call(scene)
                times[name].append(1e3 * (time.perf_counter() - start))
    print("| on | `assess` [ms] | the round trip [ms] | it adds [ms] |\n|---|---|---|---|")
    for name in dict.fromkeys(name for name, _ in calls):
        local, remote = (np.median(times[name, place]) for place in ("local", "remote"))
        print(f"| {name} | {local:.2f} | {remote:.2f} | {remote - local:.2f} |")


def cpu_overhead(path, scenes):
    """The CPU time of client and server together, with one thread each."""
    with (
        served("--map", path, "--threads", 1) as (process, port),
        closecall.Client(port=port) as client,
    ):

        def spent(call):
            start = time.thread_time() + cpu_seconds(process)
            for scene in scenes * 2:
                call(scene)
            return 1e3 * (time.thread_time() + cpu_seconds(process) - start) / (2 * len(scenes))

        local = partial(closecall.assess, threads=1)
        more = np.median([spent(client.assess) - spent(local) for _ in range(50)])
    print(f"the round trip takes {more:.2f} ms more CPU time than assess")


def cpu_seconds(process):
    threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(each.read_text().split()[0]) for each in threads) / 1e9


def load(process, port, scenes, requests):
    expected = [closecall.assess(scene) for scene in scenes]

    def ask(number, count):
        wrong = 0
        with closecall.Client(port=port) as client:
            for turn in range(number, number + count):
                reply, truth = client.assess(scenes[turn % 10]), expected[turn % 10]
                wrong += (reply.shares, reply.escape) != (truth.shares, truth.escape)
        return wrong

    wrong, memory, start = 0, [], time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as pool:
        for _ in range(10):
            wrong += sum(pool.map(ask, range(CLIENTS), [requests // CLIENTS // 10] * CLIENTS))
            memory.append(resident(process))
    rate = requests / (time.perf_counter() - start)
    print(f"{CLIENTS} clients, {requests:,} requests, {rate:.0f} a second: {wrong} wrong answers")
    print("MB after each tenth:", *memory)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        road = Path(folder, "road.xodr")
        road.write_text(MAP)
        recording = closecall.load(traffic(10).tracks, map=road)
        frames = [recording.scene(frame / 10, "0") for frame in range(1, 11)]
        cpu_overhead(road, frames)
        with served("--map", road) as (server, its_port):
            with closecall.Client(port=its_port) as one:
                overhead(one, frames)
            load(server, its_port, frames, int(sys.argv[1]) if sys.argv[1:] else 2000)
