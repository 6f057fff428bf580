"""One drive in random units, conventions, names, time forms and sampling is never misread."""

import re
from datetime import datetime, timedelta

import numpy as np
import polars as pl
from pyproj import Geod

from closecall import InputError, Recording, load
from drives import FOOT, differences, drive

c = pl.col
SEEDS = [*range(200), 415, 1701, 1781, 3080, 3135]  # the last five fit other units by chance
START = datetime(2026, 2, 28, 23, 59, 58)
LENGTHS = {"m": 1, "ft": FOOT, "cm": 0.01, "mm": 0.001}
SPEEDS = {"m/s": 1, "km/h": 1 / 3.6, "mph": 0.44704, "ft/s": FOOT}
TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
SPELLINGS = ["%Y-%m-%dT%H:%M:%S.%fZ", "%d.%m.%Y %H:%M:%S,%f", "%m/%d/%Y %I:%M:%S.%f %p", "%T.%f"]
HEADINGS = [
    ("rad", c("heading")),
    ("rad", c("heading") % (2 * np.pi)),
    ("deg", c("heading").degrees()),
    ("deg", (90 - c("heading").degrees()) % 360),
    ("rad", np.pi / 2 - c("heading")),
]
NAMES = {
    "time": ["time", "t", "Timestamp"],
    "id": ["id", "track_id", "Vehicle ID"],
    "type": ["type", "Class", "label"],
    "x": ["x", "PosX", "x_center"],
    "y": ["y", "PosY", "y_center"],
    "heading": ["heading", "Yaw", "angle"],
    "speed": ["speed", "v", "Velocity"],
}
TYPES = [
    {},
    {"car": "PKW", "truck": "LKW", "pedestrian": "Fußgänger"},
    {"car": "vehicle.car", "truck": "vehicle.truck", "pedestrian": "human.pedestrian.adult"},
    {"car": "2", "truck": "7", "pedestrian": "0"},
]
REMEDIES = {  # what a message must name, for a quantity that comes out wrong
    "time": "--rate|--unit time",
    "x": "--unit x=|x=ft",
    "y": "--unit x=|x=ft",
    "heading": "--unit heading",
    "speed": "--unit speed|--unit x=|--rate",
    "length": "--unit (length|width)",
    "width": "--unit (length|width)",
    "type": "--type",
}


class Writer:
    """Draws one way to write the drive. `clean` holds the same columns in our own terms."""

    def __init__(self, seed):
        self.rng, self.units, self.options = np.random.default_rng(seed), {}, {}
        self.rate = self.pick([5, 10, 25, 30])
        frames = np.arange(4 * self.rate)
        if self.chance(0.4):
            frames = np.sort(self.rng.choice(frames, len(frames) // 2, replace=False))
        left_out = [name for name in ("heading", "speed") if self.chance(0.25)]
        left_out += ["length", "width"] if self.chance(0.3) else []
        whole = drive(np.round(frames / self.rate, 6), self.rng.uniform(-np.pi, np.pi))
        self.table = self.clean = whole.drop("acceleration", "yaw_rate", *left_out)
        self.on_earth = self.chance(0.15)

    def pick(self, choices):
        return list(choices)[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability

    def change(self, unit, *columns, stated=None):
        self.table = self.table.with_columns(*columns)
        if unit and (self.chance(0.3) if stated is None else stated):
            self.units |= dict.fromkeys(self.table.select(*columns).columns, unit)

    def times(self):
        form = self.pick(["count", "count", "epoch", "frames", "spelt"])
        if form == "frames":
            self.change(None, (c("time") * self.rate).round().cast(int))
            self.options = {"rate": self.rate} if self.chance(0.7) else {}
        elif form == "spelt":
            spelling = self.pick(SPELLINGS)
            spelt = [(START + timedelta(seconds=t)).strftime(spelling) for t in self.table["time"]]
            self.change(None, pl.Series("time", spelt))
        else:
            unit = self.pick(TICKS)
            self.change(unit, (c("time") + 1.77e9 * (form == "epoch")) * TICKS[unit])

    def lengths_and_speeds(self):
        size, position, speed = self.pick(LENGTHS), self.pick(["m", *LENGTHS]), self.pick(SPEEDS)
        if "length" in self.table:
            self.change(size, c("length", "width") / LENGTHS[size])
        if "speed" in self.table:
            self.change(speed, c("speed") / SPEEDS[speed])
        if self.on_earth:
            self.degrees()
            return
        # Town traffic in feet is fast traffic in metres, unless sizes or speeds tell.
        told = ("length" in self.table and size == "ft") or (
            "speed" in self.table and (speed != "ft/s" or "speed" in self.units)
        )
        stated = True if position == "ft" and not told else None
        self.change(position, c("x", "y") / LENGTHS[position], stated=stated)
        if "heading" in self.table and self.chance(0.2):
            self.change(None, -c("y"))

    def degrees(self):
        place = self.table["x"].to_numpy() + 1j * self.table["y"].to_numpy()
        origin = np.full((len(place), 2), (self.pick([-70, 11, 180]), self.rng.uniform(-60, 60)))
        lon, lat, _ = Geod(ellps="WGS84").fwd(*origin.T, 90 - np.angle(place, deg=True), abs(place))
        self.table = self.table.drop("x", "y").with_columns(lat=lat, lon=lon)

    def text(self):
        self.times()
        self.lengths_and_speeds()
        if "heading" in self.table:
            unit, heading = self.pick(HEADINGS)
            self.change(unit, heading.alias("heading"))
        self.change(None, c("type").replace(self.pick(TYPES)))
        rows = self.table[self.rng.permutation(self.table.height)]
        names = [self.pick(NAMES.get(name, [name])) for name in rows.columns]
        units = [self.units.get(name, "") for name in rows.columns]
        if "track_id" in names:
            rows, names, units = rows.with_row_index(), ["id", *names], ["", *units]
        if len(self.units) > 1 and self.chance(0.5):
            header = [names, [unit or "-" for unit in units]]
        else:
            header = [[f"{n} [{u}]" if u else n for n, u in zip(names, units, strict=True)]]
        separator = self.pick(",;\t ")
        lines = [separator.join(f'"{cell}"' for cell in line) + "\n" for line in header]
        commas = separator == ";" and self.chance(0.5)
        body = rows.write_csv(separator=separator, include_header=False, decimal_comma=commas)
        return "".join(lines) + body


def outcome(seed, path):
    """One of "same", "refused" and "warned". A silent difference fails."""
    writer = Writer(seed)
    path.write_text(writer.text(), "utf-8")
    try:
        recording = load(path, **writer.options)
    except InputError as error:
        recording = str(error)
    if isinstance(recording, str):
        assert re.search("--unit|--rate", recording), (seed, recording)
        return "refused"
    found, expected = (
        r.tracks[: len(writer.clean), :9] for r in (recording, Recording(writer.clean))
    )
    if writer.on_earth:
        found = found.with_columns(c(a) - found[a][0] + expected[a][0] for a in "xy")
    wrong = differences(found, expected, 0.01)
    for name in wrong & {"time"} or wrong & {"x"} or wrong:  # the rest follows from these
        assert re.search(REMEDIES[name], " ".join(recording.notices)), (
            seed,
            name,
            recording.notices,
        )
    return "warned" if wrong else "same"


def test_the_result_is_the_clean_one_or_a_message_names_the_cause(tmp_path):
    outcomes = [outcome(seed, tmp_path / "drive.csv") for seed in SEEDS]
    assert outcomes.count("same") > 0.75 * len(SEEDS)
