"""Score the driver model's hypotheses against where road users really went.

usage: python -m evaluation.validation.hypotheses

Once a second, each road user's filtered state is given to the engine with nobody near it. The
energy score compares its hypotheses with its recorded position 3 s later. That is a proper score:
the mean miss, less half the mean distance between two hypotheses. For a single guess, such as
constant velocity, it is the miss itself.
"""

import warnings

import numpy as np
import polars as pl

import closecall
from closecall.risk.criticality.frame import Frame
from closecall.tracking.estimation import estimated
from evaluation import ordinary_traffic
from evaluation.data_files import DATA
from evaluation.pages import publish

AHEAD = 3.0  # s
RATE = 10  # frames a second
_STANDING = 0.3  # m/s
_TURN = 0.4  # rad within `AHEAD`
_STATES = ("x", "y", "heading", "speed", "acceleration", "yaw_rate", "length", "width")


def instants(recording):
    """Filtered states, each with the `end` that the road user came to, and its `group`."""
    tracks = estimated(recording, "filtered").tracks
    tracks = tracks.with_columns(frame=(pl.col("time") * RATE).round().cast(int))
    ends = tracks.select(
        "id",
        pl.col("frame") - round(AHEAD * RATE),
        end_x=recording.tracks["x"],
        end_y=recording.tracks["y"],
        end_heading="heading",
    )
    kind, turns = pl.col("type"), (pl.col("end_heading") - pl.col("heading")).cos() < np.cos(_TURN)
    group = (
        pl.when(kind == "pedestrian").then(pl.lit("pedestrians"))
        .when(kind == "bicycle").then(pl.lit("cyclists"))
        .when(pl.col("speed").abs() < _STANDING).then(pl.lit("standing vehicles"))
        .when(turns).then(pl.lit(f"turning, {'with' if recording.road.lanes else 'no'} map"))
        .otherwise(pl.lit("other vehicles"))
    )  # fmt: skip
    chosen = tracks.filter(pl.col("frame") % RATE == RATE // 2, kind != "static")
    return chosen.join(ends, on=["id", "frame"]).with_columns(group=group)


def ends_of(state, road, settings):
    """Where the hypotheses are after `AHEAD`, as complex numbers, and their probabilities."""
    columns = {name: [state[name], state[name]] for name in _STATES}
    columns["x"][0] += 1e4
    scene = closecall.Scene(
        ego="far", ids=["far", "it"], types=["static", state["type"]], road=road, **columns
    )
    frame = Frame(scene, settings, only=1)
    frame.run()
    poses = frame.world_poses(1, steps=np.array([round(AHEAD / settings.step)]))[:, 0]
    probabilities = frame.column("probability", 1)
    likely = probabilities > 0
    return (poses[:, 0] + 1j * poses[:, 1])[likely], probabilities[likely] / probabilities.sum()


def energy_score(places, probabilities, truth):
    """In metres; lower is better."""
    apart = abs(places[:, None] - places)
    return probabilities @ abs(places - truth) - probabilities @ apart @ probabilities / 2


def scores(recording, settings):
    for state in instants(recording).iter_rows(named=True):
        truth = complex(state["end_x"], state["end_y"])
        travel = AHEAD * state["speed"] * np.exp(1j * state["heading"])
        yield {
            "group": state["group"],
            "driver": energy_score(*ends_of(state, recording.road, settings), truth),
            "constant": abs(complex(state["x"], state["y"]) + travel - truth),
        }


def table(paths, settings):
    """The rows, header first."""
    found = pl.DataFrame(row for path in paths for row in scores(closecall.load(path), settings))
    means = found.group_by("group").agg(pl.len(), pl.col("driver", "constant").mean()).sort("group")
    return [
        ("road users", "instants", "driver model [m]", "constant velocity [m]"),
        *((group, f"{count:,}", f"{a:.2f}", f"{b:.2f}") for group, count, a, b in means.rows()),
    ]


def braking_table():
    """Of QUADRIS' lead vehicles that brake by over 1 m/s² in their last phase, by its weights."""
    events = pl.read_csv(DATA / "quadris" / "Combined_incidents.csv").filter(pl.col("a_1") < -1)
    weights = events["weight"].to_numpy()
    median = np.quantile(events["tau_1"], 0.5, weights=weights, method="inverted_cdf")
    let_go = ((events["tau_s"] > 0.1) & (events["v_c"] > 1)).to_numpy()
    return [
        ("lead vehicles that brake", "median duration", "let go while still moving"),
        (events.height, f"{median:.1f} s", f"{np.average(let_go, weights=weights):.0%}"),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", closecall.InputWarning)
    rows = table(ordinary_traffic.set_aside(), closecall.Settings.driver())
    publish("driver-model.md", "futures", rows)
    publish("driver-model.md", "braking", braking_table())
