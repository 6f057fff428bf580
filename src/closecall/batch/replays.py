"""The second half of a scan: a replay of each of the worst conflicts."""

from functools import partial
from typing import Any

import polars as pl

from closecall.batch.fingerprints import fingerprint
from closecall.batch.folder import REPLAYS
from closecall.batch.inputs import printable
from closecall.batch.survey import Entry, Survey
from closecall.batch.workers import Failure
from closecall.errors import InputError
from closecall.report.replay import Drive, Replay
from closecall.report.replay_page import replay_page
from closecall.risk.timeline import classic_table
from closecall.world.recording import Recording

_BEFORE, _AFTER = 4.0, 3.0  # s around a conflict
_FURTHEST = 15.0  # s from its peak
_MEASURES = ("ttc", "gap")


def write_replays(survey: Survey, entries: list[Entry], worst: pl.DataFrame) -> list[str]:
    """Make the pages that the folder lacks. Returns each conflict's, relative to the folder."""
    pages = []
    missing = dict[int, dict[str, dict[str, Any]]]()
    for conflict in worst.iter_rows(named=True):
        entry = entries[conflict["entry"]]
        which = entry.key, entry.name, entry.notices, *map(conflict.get, ("ego", "other", "peak"))
        pages.append(f"{REPLAYS}/{fingerprint(which)}.html")
        if not (survey.folder.path / pages[-1]).exists():
            missing.setdefault(conflict["entry"], {})[pages[-1]] = conflict
    for number, conflicts in missing.items():
        name = entries[number].name
        recording = survey.read(name)
        if survey.key_of(recording) != entries[number].key:
            raise InputError(f"{name}: the file changed during the scan; run it again")
        for page, conflict in conflicts.items():
            drive = _drive(survey, recording, name, conflict)
            survey.workers.submit(partial(_page, drive), partial(_write, survey, name, page))
    survey.workers.wait()
    return pages


def _drive(survey: Survey, recording: Recording, name: str, conflict: dict[str, Any]) -> Drive:
    ego, peak, time = conflict["ego"], conflict["peak"], pl.col("time")
    classic = classic_table(recording, ego, _MEASURES, survey.settings).filter(
        time.is_between(conflict["start"] - _BEFORE, conflict["end"] + _AFTER),
        (time - peak).abs() <= _FURTHEST,
    )
    scenes = [recording.scene(instant, ego) for instant in classic["time"]]
    focus = peak, conflict["other"]
    return Drive(printable(name), scenes, classic, survey.settings, recording.notices, focus)


def _page(drive: Drive) -> bytes:
    return replay_page(Replay(drive, threads=1))


def _write(survey: Survey, name: str, page: str, content: bytes | Failure) -> None:
    if isinstance(content, Failure):
        raise InputError(f"{name}: no replay can be made ({content.reason}); use --replays 0")
    survey.folder.write(page, content)
