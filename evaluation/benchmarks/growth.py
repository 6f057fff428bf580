"""How CPU time grows with ten times the input, for post-encroachment time and for long roads.

usage: python -m evaluation.benchmarks.growth
"""

import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
import polars as pl

import closecall

LANES = "".join(
    f'<lane id="{name}" type="driving"><link><predecessor id="{name}"/><successor id="{name}"/>'
    '</link><width sOffset="0" a="3.5" b="0" c="0" d="0"/></lane>'
    for name in (-1, -2)
)


def track(name, times, x, y, heading, speed):
    columns = {"time": times.round(1), "id": name, "x": x, "y": y}
    return pl.DataFrame(columns | {"heading": heading, "speed": speed, "length": 4.5, "width": 1.8})


def pet(cars, jitter=0.0, crosses=False):
    """The ego stands beside a road while `cars` pass, and may cross it after the last."""
    times, age = np.arange(7 * cars + 150) / 10, np.arange(50) / 10
    moving = crosses * np.maximum(times - times[-100], 0)
    x, y = np.random.default_rng(0).normal(0, jitter, (2, len(times)))
    ego = track("ego", times, 50 + x, 2 * moving + y - 4.5, np.pi / 2, 2.0 * (moving > 0))
    others = [track(str(n), 0.7 * n + age, 20 * age, 3.5 * (n % 4), 0.0, 20.0) for n in range(cars)]
    recording = closecall.load(pl.concat([ego, *others]))
    return lambda: closecall.measures.table(recording, "ego", "pet")


def long_road(folder, kilometres, piece=None):
    """Two lanes in OpenDRIVE, with a new geometry and lane section after every `piece` [m]."""
    length = 1000 * kilometres
    starts = range(0, length, piece or length)
    plan = "".join(
        f'<geometry s="{s}" x="{s}" y="0" hdg="0" length="{piece or length}"><line/></geometry>'
        for s in starts
    )
    sections = "".join(f'<laneSection s="{s}"><right>{LANES}</right></laneSection>' for s in starts)
    path = folder / f"{kilometres}.xodr"
    path.write_text(
        f'<OpenDRIVE><header/><road id="0" length="{length}" junction="-1">'
        f"<planView>{plan}</planView><lanes>{sections}</lanes></road></OpenDRIVE>"
    )
    age = np.arange(10) / 10
    cars = pl.concat(
        track(name, age, length - behind + 20 * age, -1.75, 0.0, 20.0)
        for name, behind in (("ego", 200), ("lead", 170))
    )
    return lambda: closecall.assess_recording(closecall.load(cars, path), "ego", threads=1)


def seconds(small, large):
    """Mean times. The two take turns of equal length, since the machine's speed drifts."""
    small()  # this may compile
    turns = [
        [
            timeit(work, timer=time.process_time, number=n) / n
            for work, n in ((small, 10), (large, 1))
        ]
        for _ in range(4)
    ]
    return np.mean(turns, axis=0)


def main(folder):
    cases = (
        ("PET, parked", "cars", 50, pet),
        ("PET, parked with 5 cm of noise", "cars", 50, partial(pet, jitter=0.05)),
        ("PET, waits and then crosses", "cars", 20, partial(pet, jitter=0.05, crosses=True)),
        ("a road in one piece", "km", 9, partial(long_road, folder)),
        ("a road in pieces of 100 m", "km", 9, partial(long_road, folder, piece=100)),
    )
    for name, unit, size, prepared in cases:
        small, large = seconds(prepared(size), prepared(10 * size))
        print(
            f"{name}: {small:.3f} s for {size} {unit}, {large:.3f} s for {10 * size}, "
            f"{large / small:.1f} times"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
