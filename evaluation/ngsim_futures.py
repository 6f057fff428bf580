"""NGSIM's vehicles at sampled instants, with what they did next. Scenes alternate between two sets.

Data: NGSIM, US Department of Transportation; the scenes are by the Technical University of Munich.
"""

import numpy as np
import polars as pl

import closecall
from evaluation.data_files import DATA, ngsim_scenes

RATE = 10


def scenes_for(purpose, place=""):
    """The recordings to "fit" to or to "report" on. Peach-4_7 repeats 4_2, and is left out."""
    paths = [path for path in ngsim_scenes() if "Peach-4_7" not in path.name]
    return [closecall.load(p) for p in paths[purpose == "report" :: 2] if place in p.name]


def frames(recording):
    """Every scene in turn, each with any of its vehicles as the ego."""
    firsts = recording.tracks.group_by("time", maintain_order=True).agg(pl.col("id").first())
    return (recording.scene(time, ego) for time, ego in firsts.rows())


def futures(recording):
    """A function of id and time: the poses from then on, a frame apart."""
    tracks = {
        name: (track["time"][0], track["x", "y", "heading"].to_numpy())
        for (name,), track in recording.tracks.group_by("id")
    }
    return lambda name, time: tracks[name][1][round((time - tracks[name][0]) * RATE) :]


def instants(recording, predictor, every=10):
    """Updates `predictor` with every frame, and yields one in so many."""
    for number, scene in enumerate(frames(recording)):
        predictor.update(scene)
        if number % every == every // 2:
            yield scene


def lane_change_tracks():
    """The whole US-101 tracks on their six lanes: a recording to fit to, and one to report on."""
    edges = -3.6576 * np.arange(7)
    road = closecall.Road.from_boundaries([[(-50, y), (700, y)] for y in edges])
    tracks = closecall.load(DATA / "ngsim" / "lane_changes.csv.gz", reference="front").tracks
    odd = pl.col("id").cast(int) % 2 == 1
    return [closecall.Recording(tracks.filter(half), road) for half in (~odd, odd)]
