"""The commands that look further ahead."""

import itertools
import json as jsonlib
import math
import warnings
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import closecall
from closecall.cli import terminal
from closecall.cli.options import (
    Ego,
    Json,
    Plot,
    Time,
    Tracks,
    TracksName,
    check_outputs,
    numbers_in,
)
from closecall.cli.reading import File, Reading, with_reading
from closecall.errors import InputError, InputWarning


class _Process(StrEnum):
    frenet = "frenet"
    turn = "turn"
    kinematic = "kinematic"
    dynamic = "dynamic"


class _Filter(StrEnum):
    hmm = "hmm"
    amm = "amm"


class _Learned(StrEnum):
    prototypes = "prototypes"
    intention = "intention"
    driver = "driver"
    calibration = "calibration"


Horizon = Annotated[float, typer.Option(metavar="S", help="How far ahead.")]
Process = Annotated[_Process, typer.Option("--model", help="The process model.")]
Filter = Annotated[_Filter, typer.Option("--filter", help="With transitions, or autonomous.")]
PrototypeFile = Annotated[Path | None, typer.Option(metavar="JSON", help="From `closecall learn`.")]
IntentionFile = Annotated[Path | None, typer.Option(metavar="JSON", help="An intention model.")]


def _loaded(
    reading: Reading, file: str, tracks: TracksName, ego: str | None = None
) -> "closecall.Recording":
    recording = reading.load(file)
    if tracks == TracksName.raw:
        return recording
    from closecall.tracking.estimation import estimated

    return estimated(recording, tracks.value, ego)


def _predictor(
    recording: "closecall.Recording",
    scene: "closecall.Scene",
    model: _Process,
    rule: _Filter,
    prototypes: Path | None,
) -> "closecall.predict.Predictor":
    learned = closecall.predict.Prototypes.load(prototypes) if prototypes else None
    made = closecall.predict.Predictor(model.value, transitions=rule == "hmm", prototypes=learned)
    return made.replay(recording, scene.time, scene.ego)


@with_reading
def predict(
    reading: Reading,
    file: File,
    ego: Ego = None,
    time: Time = None,
    horizon: Horizon = 5.0,
    model: Process = _Process.kinematic,
    rule: Filter = _Filter.hmm,
    prototypes: PrototypeFile = None,
    intention: IntentionFile = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every step as a table; - prints CSV.")
    ] = None,
    json: Json = False,
    plot: Plot = None,
    tracks: Tracks = TracksName.raw,
) -> None:
    """Forecast a frame's objects and the ego's intention."""
    from closecall.predict.forecast import table_of

    check_outputs(file, reading.map, prototypes, intention, out=out, plot=plot, json=json)
    recording = _loaded(reading, file, tracks, ego)
    scene = recording._scene_or_first(time, ego or recording._anyone(time))
    forecasts = _predictor(recording, scene, model, rule, prototypes).forecast(horizon)
    recogniser = closecall.predict.Recogniser(
        closecall.predict.IntentionModel.load(intention) if intention else None
    )
    intends = recogniser.replay(recording, scene.time, scene.ego)
    if out:
        terminal.write(table_of(forecasts, scene.time), out)
    if plot:
        from closecall.report.future_figure import plot_forecasts

        plot_forecasts(scene, forecasts, plot)
    terminal.notices(recording)
    if json:
        objects = {
            n: [terminal.listed(vars(b)) for b in f.behaviours] for n, f in forecasts.items()
        }
        times = forecasts[scene.ego].times.tolist()
        print(
            jsonlib.dumps(
                {"ego": scene.ego, "intention": intends, "times": times, "objects": objects}
            )
        )
    elif out != terminal.STANDARD_OUTPUT:
        rows = [
            (name, best.name, f"{best.probability:.2f}", *(f"{v:.1f}" for v in best.poses[-1, :2]))
            for name, best in ((name, each.likeliest) for name, each in forecasts.items())
        ]
        terminal.columns([("id", "likeliest", "probability", f"x in {horizon:g} s", "y"), *rows])
        likely = recogniser.intention(0.5)
        print(terminal.plain(f"The intention of {scene.ego}: {likely} ({intends[likely]:.2f})."))


@with_reading
def corridor(
    reading: Reading,
    file: File,
    ego: Ego = None,
    time: Time = None,
    risk: Annotated[
        float | None, typer.Option(metavar="DELTA", help="Of each polygon. [default: 0.05]")
    ] = None,
    total_risk: Annotated[
        float | None, typer.Option(metavar="DELTA", help="Of all of them together, instead.")
    ] = None,
    horizon: Horizon = 5.0,
    out: Annotated[Path | None, typer.Option(metavar="GEOJSON", help="- prints it.")] = None,
    likeliest: Annotated[
        bool, typer.Option("--likeliest", help="Cover one behaviour each.")
    ] = False,
    pose_error: Annotated[
        str, typer.Option(metavar="M,RAD", help="Standard deviations of the ego's pose.")
    ] = "0.1,0",
    seconds: Annotated[float | None, typer.Option(metavar="S", help="A time budget.")] = None,
    model: Process = _Process.kinematic,
    rule: Filter = _Filter.hmm,
    prototypes: PrototypeFile = None,
    plot: Plot = None,
    tracks: Tracks = TracksName.raw,
    calibration: Annotated[
        Path | None, typer.Option(metavar="JSON", help="From `closecall learn calibration`.")
    ] = None,
) -> None:
    """Find where the others may be, and the open road."""
    from closecall.formats.output import GEOJSON_SUFFIXES

    inputs = file, reading.map, prototypes, calibration
    check_outputs(*inputs, out=out, plot=plot, suffixes=GEOJSON_SUFFIXES)
    if calibration and (prototypes or model != _Process.kinematic or rule != _Filter.hmm):
        raise InputError(
            "--calibration is for the default --model and --filter, with no prototypes"
        )
    position, heading = numbers_in(pose_error, "--pose-error 0.1,0.005")
    recording = _loaded(reading, file, tracks, ego)
    scene = recording._scene_or_first(time, ego)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        found = closecall.safety_corridor(
            scene,
            _predictor(recording, scene, model, rule, prototypes).forecast(horizon),
            horizon=horizon,
            risk=risk,
            total_risk=total_risk,
            likeliest=likeliest,
            pose_error=(position, heading),
            seconds=math.inf if seconds is None else seconds,
            calibration=closecall.Calibration.load(calibration) if calibration else None,
        )
    if plot:
        from closecall.report.future_figure import plot_corridor

        plot_corridor(found, plot)
    unbounded = ["the ego is on no lane, so the road sets no bound"] * (found.road is None)
    closed = found.road is not None and found.road.is_empty
    terminal.notices(recording, *unbounded, *["with this pose error, no road is left"] * closed)
    for each in caught:
        terminal.notice(f"note: {each.message}")
    if out == terminal.STANDARD_OUTPUT:
        print(found._geojson(), end="")
        return
    if out:
        found.save(out)
    print(f"Objects: {len(scene.ids) - 1}. Up to {found.intervals[-1].end:g} s ahead.", end=" ")
    print(f"The risk is {found.risk:.3g} for each polygon, and {found.total_risk:.3g} for all.")


@with_reading
def learn(
    reading: Reading,
    what: Annotated[_Learned, typer.Argument(metavar="prototypes|intention|driver|calibration")],
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Recordings.")],
    out: Annotated[Path, typer.Option(metavar="JSON", help="The model to write.")],
    ego: Annotated[str | None, typer.Option(metavar="ID", help="The driver to learn.")] = None,
    intention: IntentionFile = None,
    markings: Annotated[
        str | None, typer.Option(metavar="Y,Y,...", help="For no map: lines along x, left first.")
    ] = None,
    plot: Plot = None,
    tracks: Tracks = TracksName.raw,
    horizon: Annotated[
        float | None, typer.Option(metavar="S", help="Of a calibration. [default: 5]")
    ] = None,
) -> None:
    """Learn prototypes, intentions or a calibration.

    Prototypes are one place's. An intention model is for all drivers, or one driver's own.
    A calibration sizes corridors by what these recordings show.
    """
    check_outputs(*files, reading.map, out=out, plot=plot, suffixes=(".json",))
    if (plot and what != "prototypes") or ((ego or intention) and what != "driver"):
        raise InputError("--plot is for prototypes, and --ego and --intention are for a driver")
    if horizon is not None and what != "calibration":
        raise InputError("--horizon is for a calibration")

    def loaded(file: str) -> "closecall.Recording":
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            recording = _on_markings(_loaded(reading, file, tracks, ego), markings)
        for text in recording.notices:
            terminal.notice(f"note: {file}: {text}" if len(files) > 1 else f"note: {text}")
        return recording

    first = loaded(files[0])
    recordings = itertools.chain([first], map(loaded, files[1:]))
    model: Any
    if what == "prototypes":
        with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
            model = closecall.predict.Prototypes.learn(recordings)
        for each in caught:
            terminal.notice(f"note: {each.message}")
        told = f"{len(model.paths)} prototypes of {model.counts.sum():.0f} tracks"
    elif what == "intention":
        model = closecall.predict.IntentionModel.learn(recordings)
        told = f"an intention model from {model.strengths.sum():,.0f} samples"
    elif what == "calibration":
        model = closecall.Calibration.learn(recordings, horizon=5.0 if horizon is None else horizon)
        counts = (f"{len(each[0]):,} of {group}" for group, each in model.scores.items())
        told = f"a calibration (scores in the first second: {', '.join(counts)})"
    else:
        from closecall.supervisor.adaptation import adapted

        model = closecall.predict.IntentionModel
        model = adapted(model.load(intention) if intention else model.default(), recordings, ego)
        told = f"a driver's model, with {model.lane_changes} lane changes learned"
    model.save(out)
    if plot:
        from closecall.report.future_figure import plot_prototypes

        plot_prototypes(model, first.road, plot)
    print(terminal.plain(f"Wrote {told} to {out}."))


def _on_markings(recording: "closecall.Recording", markings: str | None) -> "closecall.Recording":
    if markings and recording.ids:
        lines = numbers_in(markings, "--markings 0" + ",..." * max(markings.count(","), 1))
        if any(right >= left for left, right in itertools.pairwise(lines)):
            raise InputError("give the markings from left to right, so with y falling")
        x = recording.tracks["x"].to_numpy()
        recording.road = closecall.Road.from_boundaries(
            [(x.min() - 9, y), (x.max() + 9, y)] for y in lines
        )
    return recording
