"""Whether each pass of Mcity's test vehicles becomes one track, which faces the way it drives.

usage: python -m evaluation.validation.tracking

The truth is the vehicles' own GPS. A pass is a stretch in which the tracker sees the vehicle.
"""

import warnings

import numpy as np
import polars as pl

import closecall
from evaluation.data_files import DATA

_NEAR = 5.0  # m from the truth; the tracker's delay is not removed
_DRIVING = 2.0  # m/s
_OUT_OF_VIEW = 2.0  # s, which ends a pass
_DEGREE = 111_200.0  # m


def passes(recording, path):
    """For each pass: the ids that follow it, and the share of its rows that face forwards."""
    tracks = recording.tracks.filter(pl.col("type") != "pedestrian")
    latitude, longitude = recording._georeference.to_geographic(tracks["x"], tracks["y"])
    east = _DEGREE * np.cos(np.radians(np.mean(latitude)))
    place, time = longitude * east + 1j * latitude * _DEGREE, tracks["time"].to_numpy()
    for truth in (
        pl.read_csv(path, schema_overrides={"id": pl.String}).filter(type="car").partition_by("id")
    ):
        line = truth["lon"].to_numpy() * east + 1j * truth["lat"].to_numpy() * _DEGREE
        before, now, after = (np.interp(time + d, truth["time"], line) for d in (-0.5, 0, 0.5))
        rows = np.flatnonzero((abs(place - now) < _NEAR) & (abs(after - before) > _DRIVING))
        for seen in np.split(rows, np.flatnonzero(np.diff(time[rows]) > _OUT_OF_VIEW) + 1):
            if len(seen):
                off = tracks["heading"].to_numpy()[seen] - np.angle(after - before)[seen]
                yield (
                    set(tracks["id"].gather(seen)),
                    float(np.mean(np.cos(off) > np.cos(np.pi / 4))),
                )


def main():
    for path in sorted((DATA / "mcity" / "truth").glob("*.csv.gz")):
        raw = closecall.load(DATA / "mcity" / path.name)
        for name, recording in (("raw", raw), ("cleaned", closecall.clean(raw))):
            found = [f"{len(ids)} ({forwards:.0%})" for ids, forwards in passes(recording, path)]
            print(f"{path.name}, {name}: tracks of each pass (within 45°):", ", ".join(found))


if __name__ == "__main__":
    warnings.simplefilter("ignore", closecall.InputWarning)
    main()
