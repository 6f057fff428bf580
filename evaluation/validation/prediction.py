"""Measure predictors, intentions and corridors, on data that they were not fitted to.

usage: python -m evaluation.validation.prediction [PART...]

The parts are errors, turns, beliefs, intention, online, coverage, road and speed.
"""

import dataclasses
import sys
import warnings
from collections import defaultdict
from itertools import islice

import numpy as np
import shapely

import closecall
from closecall.geometry.outline import box_corners
from closecall.geometry.polyline import stations
from closecall.predict import IntentionModel, Predictor, Prototypes, process
from closecall.predict.intention import decided, intentions_in, lateral_tracks
from closecall.predict.lateral import KEEP, LEFT, RIGHT
from closecall.predict.recogniser import SENSITIVE
from closecall.world.reference_path import paths_ahead
from evaluation import simulated_drivers
from evaluation.data_files import DATA, ngsim_scenes
from evaluation.ngsim_futures import RATE, frames, futures, instants, lane_change_tracks, scenes_for
from evaluation.workloads import milliseconds


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def position_errors(recordings, model):
    """Mean metres at 1 to 5 s: of the likeliest behaviour, and of constant velocity."""
    misses = defaultdict(list)
    for recording in recordings:
        predictor, future = Predictor(model), futures(recording)
        for scene in instants(recording, predictor):
            for number, (name, forecast) in enumerate(predictor.forecast(5).items()):
                real, heading = future(name, scene.time)[:, :2], scene.heading[number]
                velocity = scene.speed[number] * np.array([np.cos(heading), np.sin(heading)])
                for ahead in range(1, min((len(real) - 1) // RATE, 5) + 1):
                    guesses = forecast.likeliest.poses[ahead * RATE, :2], real[0] + velocity * ahead
                    misses[ahead].append(np.hypot(*(guesses - real[ahead * RATE]).T))
    return np.transpose([np.mean(misses[ahead], axis=0) for ahead in range(1, 6)])


def errors():
    for model in process.MODELS:
        own, plain = position_errors(scenes_for("report"), model)
        row(model, *own, f"{1 - own[2] / plain[2]:.0%}")
    row("constant velocity", *plain)


def turn_guesses(recordings, held_out):
    """For vehicles that have not begun to turn: whether they do within 25 m, and the guess."""
    predictor = Predictor(prototypes=Prototypes.learn(r for r in recordings if r is not held_out))
    future = futures(held_out)
    for scene in islice(frames(held_out), 2, None, 5):
        predictor.update(scene)
        for name in scene.ids:
            ahead, lately = (
                future(name, scene.time),
                future(name, max(scene.time - 1, held_out.times(name)[0])),
            )
            end = stations(ahead[:, :2]).searchsorted(25)
            moving = scene.speed[scene.index(name)] > 1
            if moving and end < len(ahead) and abs(np.sin(ahead[0, 2] - lately[0, 2])) < 0.1:
                forecast = predictor.forecast(0.1, [name])[name]
                guess = sum(b.probability for b in forecast.behaviours if b.name.startswith("turn"))
                yield np.cos(ahead[end, 2] - ahead[0, 2]) < np.cos(0.5), guess > 0.5


def turns():
    recordings = [closecall.load(path) for path in ngsim_scenes() if "Lanker" in path.name]
    truth, guess = np.transpose([g for held in recordings for g in turn_guesses(recordings, held)])
    balanced = (guess[truth].mean() + 1 - guess[~truth].mean()) / 2
    print(f"{len(truth)} samples, {truth.sum()} before a turn, {guess[truth].mean():.0%} found")
    row("prototypes", np.mean(truth == guess), balanced)
    row("majority", 1 - truth.mean(), 0.5)


def beliefs():
    """The engine's probability of where each vehicle is 2 s later, and its verdicts."""
    logs, high = [], []
    for recording in scenes_for("report", "US101"):
        predictor, future = Predictor(), futures(recording)
        for scene in instants(recording, predictor, every=20):
            both = [closecall.assess(scene, lane_changes=g) for g in (None, predictor.lane_changes)]
            for name in scene.ids:
                own = dataclasses.replace(scene, ego=name)
                high.append(
                    [
                        closecall.assess(own, lane_changes=r._lane_changes).criticality >= 0.5
                        for r in both
                    ]
                )
                if name != scene.ego and len(real := future(name, scene.time)) > 2 * RATE:
                    fans, way = [r.hypotheses(name) for r in both], np.exp(1j * real[0, 2])
                    across = ((fans[0].poses[:, -1, :2] - real[2 * RATE, :2]) @ [1, 1j] / way).imag
                    swerved = abs(((real[2 * RATE, :2] - real[0, :2]) @ [1, 1j] / way).imag) > 0.8
                    density = np.exp(-0.5 * (across / 0.3) ** 2) / 0.3 / np.sqrt(2 * np.pi)
                    logs.append(
                        [swerved, *(np.log(fan.probabilities @ density + 1e-3) for fan in fans)]
                    )
    logs = np.array(logs)
    print(f"{len(logs)} vehicles, without and with lane-change weights")
    row("log-likelihood", *logs[:, 1:].mean(axis=0))
    row(f"of the {logs[:, 0].sum():.0f} that swerve", *logs[logs[:, 0] > 0, 1:].mean(axis=0))
    row(f"of {len(high)} frames, % that reach 0.5", *100 * np.mean(high, axis=0))


def intention_scores(tracks, guess):
    """Balanced accuracy, precision, recall and median lead time. The side must be right."""
    truths, guesses, leads = [], [], []
    for _, time, track in tracks:
        truths.append(intentions_in(time, track))
        guesses.append(guess(track.observations))
        for crossing in np.flatnonzero(track.crossings):
            wrong = np.flatnonzero(
                np.append(True, guesses[-1][:crossing] != track.crossings[crossing])
            )
            leads.append(time[crossing] - time[wrong[-1]])
    truth, guessed = np.concatenate(truths), np.concatenate(guesses)
    right, changing = truth == guessed, truth != KEEP
    balanced = (right[changing].mean() + right[~changing].mean()) / 2
    return (
        balanced,
        right[guessed != KEEP].mean(),
        right[changing].mean(),
        np.median(leads),
        len(leads),
    )


def by_model(model, threshold):
    def guess(seen):
        beliefs = model._filtered(model._likelihoods(seen))
        return decided(beliefs.reshape(-1, 3, 3).sum(axis=2), threshold)

    return guess


def intention():
    fit, report = (list(lateral_tracks(recording)) for recording in lane_change_tracks())

    def by_speed(least):
        return lambda seen: np.select(
            [seen[:, 2] > least, seen[:, 2] < -least], [LEFT, RIGHT], KEEP
        )

    least = max(
        np.arange(0.1, 0.8, 0.05), key=lambda least: intention_scores(fit, by_speed(least))[0]
    )
    for threshold in (SENSITIVE, 0.5):
        guess = by_model(IntentionModel.default(), threshold)
        row(f"the network, threshold {threshold:g}", *intention_scores(report, guess))
    row(f"lateral speed over {least:.2f} m/s", *intention_scores(report, by_speed(least)))


def online():
    for name, style in simulated_drivers.STYLES.items():
        test = simulated_drivers.drive(style, 20, seed=1)
        models = [
            simulated_drivers.learned(simulated_drivers.drive(style, n, 0)[0]) for n in (0, 10, 26)
        ]
        row(
            name, *("{:.3f} ({:.3f})".format(*simulated_drivers.accuracy(m, *test)) for m in models)
        )


def covered(recordings, risks, every=10):
    """By risk and second: whether each vehicle's box stayed inside its polygon, and its area."""
    found = defaultdict(list)
    for recording in recordings:
        predictor, future = Predictor(), futures(recording)
        for scene in instants(recording, predictor, every):
            forecasts = predictor.forecast(7)
            corridors = [
                closecall.safety_corridor(scene, forecasts, horizon=7, risk=r) for r in risks
            ]
            for number, name in enumerate(scene.ids):
                x, y, heading = future(name, scene.time)[: 7 * RATE + 1].T
                box = box_corners(scene.length[number], scene.width[number]) @ [1, 1j]
                corners = ((x + 1j * y)[:, None] + np.outer(np.exp(1j * heading), box))[
                    ..., None
                ].view(float)
                for second in range((len(x) - 1) // RATE if name != scene.ego else 0):
                    boxes = shapely.multipolygons(
                        shapely.polygons(corners[second * RATE : (second + 1) * RATE + 1])
                    )
                    for risk, corridor in zip(risks, corridors, strict=True):
                        polygon = corridor.intervals[second].polygon(name)
                        found[risk, second].append(
                            (shapely.covers(polygon, shapely.get_parts(boxes)).all(), polygon.area)
                        )
    return found


def coverage():
    risks = (0.5, 0.25, 0.1, 0.05, 0.01)
    found = covered(scenes_for("report", "US101"), risks)
    row("vehicles", *(len(found[risks[0], second]) for second in range(7)))
    for risk in risks:
        row(
            f"{risk:g}",
            *("{:.3f}, {:.0f}".format(*np.mean(found[risk, s], axis=0)) for s in range(7)),
        )


def road():
    """The corridor around a wrong pose, as the ego would lay it down, against the truth."""
    rng, found = np.random.default_rng(0), defaultdict(list)
    for path in sorted(DATA.glob("opendrive/*.xodr")):
        lanes = closecall.load(path).road
        wide = [each for each in lanes.lanes.values() if each.drivable and each.length > 20]
        for lane in rng.choice(wide, 5) if wide else ():
            middle, ahead = shapely.get_coordinates(
                shapely.line_interpolate_point(shapely.LineString(lane.centre), [5, 6])
            )
            heading = np.arctan2(*(ahead - middle)[::-1])
            if not paths_ahead(lanes, *middle, heading, 1, False)[0].lanes:
                continue

            def corridor(shift, error, place=middle, heading=heading, lanes=lanes):
                x, y = place + shift
                scene = closecall.Scene(
                    ego="a", ids=["a"], x=x, y=y, heading=heading, speed=10, road=lanes
                )
                area = closecall.safety_corridor(scene, horizon=3, pose_error=(error, 0)).road
                return shapely.transform(area or shapely.Polygon(), lambda points: points - shift)

            truth = corridor(np.zeros(2), 0)
            for error in (0.05, 0.1, 0.2, 0.5, 1.0):
                shift = rng.normal(0, error, 2)
                for told in (error, 0):
                    area = corridor(shift, told)
                    shared = area.intersection(truth).area
                    found[error, told > 0].append(
                        (
                            shared / area.union(truth).area,
                            1 - shared / area.area if area.area else 0,
                        )
                    )
    for error in (0.05, 0.1, 0.2, 0.5, 1.0):
        row(
            f"{error:g} m",
            *np.mean(found[error, True], axis=0),
            *np.mean(found[error, False], axis=0),
            len(found[error, True]),
        )


def speed():
    recording = closecall.load(DATA / "bench" / "s2.xml")
    scene = recording.scene(0.5, "100")
    taken = np.median(milliseconds(lambda: closecall.safety_corridor(scene, horizon=10), 70))
    print(f"10 objects over 10 s: {taken:.1f} ms")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = errors, turns, beliefs, intention, online, coverage, road, speed
    for part in (part for part in parts if part.__name__ in sys.argv or not sys.argv[1:]):
        print(f"\n{part.__name__}")
        part()
