"""Recordings in which no crash or near-crash is reported, and two simple rules for conflicts."""

import numpy as np
import polars as pl

import closecall
from closecall import measures
from evaluation.data_files import DATA

SETS = {
    "TAF-BW": "taf_bw/*/vehicle_tracks_*.csv",
    "KITTI": "kitti/*.csv.gz",
    "NGSIM": "ngsim/scenes/*.xml.gz",
    "Mcity": "mcity/trial_*.csv.gz",
    "Songdo": "songdo/*.csv.gz",
}
RULES = ("TTC under 1.5 s", "TTC and hard braking")

_TTC = 1.5  # s, as in the FHWA's Surrogate Safety Assessment Model
_HARD = 3.0  # m/s²
_CALM = 1.0  # s between two conflicts of one pair
_NEAR = 60.0  # m


def files(name):
    return sorted(DATA.glob(SETS[name]))


def set_aside():
    """Every second NGSIM, KITTI and TAF-BW file: the driver model's form was chosen without them.

    Peach-4_7 repeats 4_2, and is left out.
    """
    sets = (files(name) for name in ("NGSIM", "KITTI", "TAF-BW"))
    return [path for paths in sets for path in [p for p in paths if "4_7" not in p.name][1::2]]


def vehicle_hours(recording):
    """Of every road user but pedestrians and static objects."""
    vehicles = recording.tracks.filter(~pl.col("type").is_in(["pedestrian", "static"]))
    spans = vehicles.group_by("id").agg(pl.col("time").max() - pl.col("time").min())
    return spans["time"].sum() / 3600


def by_rules(recording: closecall.Recording):
    """For each of `RULES`, its conflicts: ego, other, start and end."""
    tracks = recording.tracks
    vehicles = ~pl.col("type").is_in(["pedestrian", "static"])
    pairs = tracks.join(tracks, on="time", suffix="_b").filter(
        pl.col("id") < pl.col("id_b"),
        vehicles | ~pl.col("type_b").is_in(["pedestrian", "static"]),
        (pl.col("x") - pl.col("x_b")).abs() < _NEAR,
        (pl.col("y") - pl.col("y_b")).abs() < _NEAR,
    )
    names = "x", "y", "heading", "speed", "length", "width"
    a, b = (measures.States(**{n: pairs[n + end].to_numpy() for n in names}) for end in ("", "_b"))
    braking = pl.max_horizontal(-pl.col("acceleration"), -pl.col("acceleration_b"))
    pause = pl.col("time").diff().over("id", "id_b").fill_null(np.inf) > _CALM
    found = (
        pairs.filter(measures.ttc(a, b) < _TTC)
        .sort("id", "id_b", "time")
        .group_by(pause.cum_sum().alias("number"))
        .agg(
            ego=pl.col("id").first(),
            other=pl.col("id_b").first(),
            start=pl.col("time").min(),
            end=pl.col("time").max(),
            braking=braking.max(),
        )
    )
    return dict(zip(RULES, (found, found.filter(pl.col("braking") >= _HARD)), strict=True))
