"""The commands that assess: one drive, or many."""

import time
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

import closecall
from closecall.cli import summaries, terminal
from closecall.cli.options import (
    Backend,
    BackendName,
    Config,
    Ego,
    ExportName,
    Model,
    ModelName,
    Out,
    Plot,
    Report,
    Tracks,
    TracksName,
    check_outputs,
    settings_of,
)
from closecall.cli.reading import File, Reading, with_reading
from closecall.errors import InputError


class _How(NamedTuple):
    measures: str
    tracks: str
    threads: int | None = None
    backend: str = "cpu"


class _Outputs(NamedTuple):
    table: Path | None
    report: Path | None
    plot: Path | None


def demo(
    model: Model = ModelName.published,
    out: Out = None,
    report: Report = Path("closecall-demo.html"),
    plot: Plot = None,
    scan: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write a noisy junction, and scan it.")
    ] = None,
) -> None:
    """Assess a built-in near miss and write its replay."""
    from closecall.scenarios.demo import STORY, demo

    check_outputs(out=out, report=report, plot=plot)
    terminal.notice(STORY)
    outputs = _Outputs(out, report, plot)
    _assess(demo(), "ego", settings_of(model, None), _How("ttc", "raw"), outputs)
    if scan:
        _scan_the_junction(scan)


def _scan_the_junction(folder: Path) -> None:
    """The scan gets the files, and nothing else."""
    from closecall.formats.contents import Notes
    from closecall.formats.export.opendrive import opendrive
    from closecall.formats.output import atomic, write_table
    from closecall.scenarios.demo_junction import STORY, junction

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the folder: {error.strerror}") from None
    table, map, out = folder / "junction.csv", folder / "junction.xodr", folder / "found"
    tracks, road, _ = junction()
    write_table(tracks, table)
    with atomic(map) as file:
        file.write(opendrive(list(road.lanes.values()), Notes()))
    terminal.notice("")
    terminal.notice(f"{STORY} Wrote {table} and {map}.")
    began = time.monotonic()
    found = closecall.scan(table, out, map=map, export="xosc", workers=1)
    summaries.scan(found, out, time.monotonic() - began)


@with_reading
def assess(
    reading: Reading,
    file: File,
    ego: Ego = None,
    model: Model = ModelName.published,
    measures: Annotated[
        str,
        typer.Option(
            metavar="LIST",
            help="Classic measures to add, such as ttc,thw; or all.",
            show_default=False,
        ),
    ] = "",
    config: Config = None,
    out: Out = None,
    report: Report = None,
    plot: Plot = None,
    threads: Annotated[int | None, typer.Option(metavar="N", help="[default: one a core]")] = None,
    backend: Backend = BackendName.cpu,
    tracks: Tracks = TracksName.filtered,
) -> None:
    """Assess every frame of a recording for one ego."""
    check_outputs(file, reading.map, config, out=out, report=report, plot=plot)
    settings, recording = settings_of(model, config), reading.load(file)
    ego = recording._default_ego() if ego is None else ego
    how = _How(measures, tracks.value, threads, backend.value)
    _assess(recording, ego, settings, how, _Outputs(out, report, plot))


def _assess(
    raw: "closecall.Recording",
    ego: str,
    settings: "closecall.Settings",
    how: _How,
    outputs: _Outputs,
) -> None:
    from closecall.tracking.estimation import estimated

    measures, tracks, threads, backend = how
    recording = estimated(raw, tracks, ego)
    out = outputs.table
    wanted = [path for path in (outputs.report, outputs.plot) if path]
    with terminal.progress("Assessing", "frames") as advance:
        if backend != "cpu" or not wanted:
            table = closecall.assess_recording(
                recording,
                ego,
                settings,
                measures,
                tracks="raw",  # they have been estimated
                threads=threads,
                backend=backend,
                progress=advance,
            )
        if wanted:  # pictures need the poses, which stay on a GPU
            from closecall.report.replay import Drive, Replay
            from closecall.report.writing import write_replay

            replay = Replay(Drive.of(recording, ego, settings, measures, raw), threads, advance)
            table = replay.table
    if out:
        terminal.write(table, out)
    for path in wanted:
        write_replay(replay, path)
    terminal.notices(recording)
    if out != terminal.STANDARD_OUTPUT:
        summaries.assessment(table, recording.source)
    if wanted:
        terminal.notice(f"Wrote {' and '.join(map(str, wanted))}.")


@with_reading
def scan(
    reading: Reading,
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="Recordings or folders.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write, or to resume.")],
    model: Model = ModelName.driver,
    config: Config = None,
    threshold: Annotated[
        float, typer.Option(metavar="P", help="The share of criticality that confirms a near miss.")
    ] = 0.25,
    tracks: Tracks = TracksName.smoothed,
    exhaustive: Annotated[
        bool, typer.Option("--exhaustive", help="Assess every frame, with no screening.")
    ] = False,
    replays: Annotated[int, typer.Option(metavar="N", help="Replay so many of the worst.")] = 20,
    export: Annotated[
        ExportName | None, typer.Option(help="Write the worst as test cases in this format.")
    ] = None,
    export_worst: Annotated[int, typer.Option(metavar="N", help="Export so many.")] = 20,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes, at most. [default: one a core]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    plot: Plot = None,
) -> None:
    """Find the collisions and near misses in recordings. Exits with 1 if a file failed."""
    if plot and plot.parent == out and not out.exists():
        check_outputs(plot=Path(plot.name))
    else:
        check_outputs(plot=plot)
    began = time.monotonic()
    with terminal.progress("Scanning") as advance:
        found = closecall.scan(
            paths,
            out,
            settings_of(model, config),
            threshold=threshold,
            tracks=tracks.value,
            exhaustive=exhaustive,
            replays=replays,
            export=export and export.value,
            export_worst=export_worst,
            workers=workers,
            scheduler=scheduler,
            progress=advance,
            **reading.keywords(),
        )
    if plot and found._busiest:
        from closecall.report.figure import plot_conflicts

        plot_conflicts(*found._busiest, plot)
    elif plot:
        terminal.notice(f"note: there is no conflict to draw in {plot}")
    summaries.scan(found, out, time.monotonic() - began)
    raise typer.Exit(1 if found.failures.height else 0)
