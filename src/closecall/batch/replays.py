"""The second half of a scan: a replay of each of the worst conflicts."""

from functools import partial
from typing import Any

import polars as pl

from closecall.batch.file_tasks import FileTask, run_all
from closecall.batch.fingerprints import fingerprint
from closecall.batch.folder import REPLAYS, Folder
from closecall.batch.inputs import printable
from closecall.batch.method import Method
from closecall.batch.survey import Entry, Survey
from closecall.batch.workers import Failure
from closecall.errors import InputError
from closecall.report.hindsight import MarkedEvasion, Tracks
from closecall.report.replay import Drive, Focus, Replay
from closecall.report.replay_page import replay_page
from closecall.risk.conflicts.candidates import Evidence
from closecall.risk.timeline import classic_table
from closecall.tracking.estimation import estimated
from closecall.world.recording import Recording

_BEFORE, _AFTER = 4.0, 3.0  # s around a conflict
_FURTHEST = 15.0  # s from its peak
_MEASURES = ("ttc", "gap")
_PAGE_SECONDS = 0.7  # roughly; it only decides whether to start workers
_MOST_PAGES = 50  # in one task, which holds them all in memory

_Conflicts = dict[str, dict[str, Any]]  # by the name of each one's page


def write_replays(survey: Survey, entries: list[Entry], worst: pl.DataFrame) -> list[str]:
    """Make the pages that the folder lacks. Returns each conflict's, relative to the folder."""
    pages = []
    missing = dict[int, _Conflicts]()
    for conflict in worst.iter_rows(named=True):
        entry = entries[conflict["entry"]]
        pair = map(conflict.get, ("ego", "other", "start", "peak", "end"))
        pages.append(f"{REPLAYS}/{fingerprint((entry.key, entry.name, entry.notices, *pair))}.html")
        if not (survey.folder.path / pages[-1]).exists():
            missing.setdefault(conflict["entry"], {})[pages[-1]] = conflict
    survey.folder.claim(pages)
    count = sum(map(len, missing.values()))
    workers = survey.workers.where_they_pay([_PAGE_SECONDS] * count)
    size = min(-(-count // workers.count()), _MOST_PAGES)  # few tasks, since each reads its file
    tasks = []
    for number, conflicts in missing.items():
        entry, items = entries[number], list(conflicts.items())
        for first in range(0, len(items), size):
            work = partial(_pages, survey.method, entry, dict(items[first : first + size]))
            tasks.append(FileTask(entry.name, work, partial(_write, survey.folder, entry.name)))
    run_all(tasks, survey.method, workers)
    return pages


def _pages(
    method: Method, entry: Entry, conflicts: _Conflicts, recording: Recording
) -> dict[str, bytes] | None:
    """None if the recording is not the one that was searched."""
    if method.key_of(recording) != entry.key:
        return None
    tracks = Tracks(recording, estimated(recording, method.tracks))
    return {
        page: replay_page(Replay(_drive(method, tracks, entry.name, conflict), threads=1))
        for page, conflict in conflicts.items()
    }


def _drive(method: Method, tracks: Tracks, name: str, conflict: dict[str, Any]) -> Drive:
    ego, peak, time = conflict["ego"], conflict["peak"], pl.col("time")
    classic = classic_table(tracks.estimate, ego, _MEASURES, method.settings).filter(
        time.is_between(conflict["start"] - _BEFORE, conflict["end"] + _AFTER),
        (time - peak).abs() <= _FURTHEST,
    )
    scenes = [tracks.estimate.scene(instant, ego) for instant in classic["time"]]
    return Drive(printable(name), scenes, classic, method.settings, tracks, _focus(conflict))


def _focus(conflict: dict[str, Any]) -> Focus:
    columns = "evader", "evasion", "evasion_acceleration", "evasion_start", "evasion_end"
    evasion = MarkedEvasion(*(conflict[name] for name in columns)) if conflict["evasion"] else None
    pet = conflict["margin"] if conflict["evidence"] == Evidence.CLOSE_PASS.words else None
    return Focus(conflict["peak"], conflict["other"], evasion, conflict["impact_time"], pet)


def _write(folder: Folder, name: str, pages: dict[str, bytes] | Failure | None) -> None:
    if pages is None:
        raise InputError(f"{name}: the file changed during the scan; run it again")
    if isinstance(pages, Failure):
        raise InputError(f"{name}: no replay can be made ({pages.reason}); use --replays 0")
    for page, content in pages.items():
        folder.write(page, content)
