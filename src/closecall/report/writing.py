"""`write_report`: a replay as a page or as a figure."""

import os
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from closecall.formats.output import FIGURE_SUFFIXES, PAGE_SUFFIXES, atomic, check_target
from closecall.report.replay import Drive, Replay
from closecall.report.replay_page import replay_page
from closecall.settings import Settings
from closecall.tracking.estimation import estimated
from closecall.world.recording import Recording


def write_report(
    recording: Recording,
    ego: str,
    path: str | os.PathLike[str],
    settings: Settings | None = None,
    measures: Iterable[str] | str = (),
    *,
    decisions: pl.DataFrame | None = None,
    tracks: str = "filtered",
) -> None:
    """Assess as `assess_recording` does; write a replay (.html) or a figure (.png, .svg, .pdf).

    `decisions`, as a `Run` has them, put a supervisor's states on the timeline.
    """
    check_target(Path(path), (*PAGE_SUFFIXES, *FIGURE_SUFFIXES))
    estimate = estimated(recording, tracks, ego)
    drive = Drive.of(estimate, str(ego), settings or Settings.published(), measures, recording)
    write_replay(Replay(drive if decisions is None else drive.supervised(decisions)), Path(path))


def write_replay(replay: Replay, path: Path) -> None:
    """Write `replay` in the form that the name's ending says."""
    if path.suffix.lower() in PAGE_SUFFIXES:
        with atomic(path) as file:
            file.write(replay_page(replay))
    else:
        from closecall.report.replay_figure import plot_replay  # Matplotlib is slow to import

        plot_replay(replay, path)
