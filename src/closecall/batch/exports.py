"""A test case for each of the worst conflicts of a scan."""

import math
from bisect import bisect_right
from functools import partial
from typing import Any, NamedTuple

import polars as pl

from closecall.batch.file_tasks import FileTask, run_all
from closecall.batch.fingerprints import fingerprint
from closecall.batch.folder import EXPORTS, Folder
from closecall.batch.method import Method
from closecall.batch.survey import Entry, Survey
from closecall.batch.workers import Failure
from closecall.errors import InputError
from closecall.formats.export.files import ROAD_SUFFIX, SUFFIXES, Export, Selection, exported
from closecall.formats.export.stretch import NEAR_TIME
from closecall.tracking.estimation import estimated
from closecall.world.kinds import NOT_VEHICLES
from closecall.world.recording import Recording

_BEFORE, _AFTER = 4.0, 3.0  # s around a conflict: time to see it coming, and to get clear
_EXPORT_SECONDS = 0.3  # roughly; it only decides whether to start workers

_Conflicts = dict[str, dict[str, Any]]  # by the key of each one's export


class Exported(NamedTuple):
    """One conflict's test case."""

    key: str  # under which the folder keeps its notices
    files: tuple[str, ...]  # relative to the folder; the scenario first


def write_exports(
    survey: Survey, entries: list[Entry], worst: pl.DataFrame, format: str
) -> list[Exported]:
    """Write those that the folder lacks."""
    folder, suffix = survey.folder, SUFFIXES[format]
    endings = (suffix, ROAD_SUFFIX) if format == "xosc" else (suffix,)
    cases, missing = [], dict[int, _Conflicts]()
    for conflict in worst.iter_rows(named=True):
        entry = entries[conflict["entry"]]
        pair = map(conflict.get, ("ego", "other", "start", "end"))
        key = fingerprint((entry.key, entry.name, format, *pair))
        cases.append(Exported(key, tuple(f"{EXPORTS}/{key}{ending}" for ending in endings)))
        there = all((folder.path / name).exists() for name in cases[-1].files)
        if not there or folder.kept(key) is None:
            missing.setdefault(conflict["entry"], {})[key] = conflict
    folder.claim(name for case in cases for name in case.files)
    tasks = [
        FileTask(
            entries[number].name,
            partial(_exports, survey.method, entries[number], conflicts, suffix),
            partial(_write, folder, entries[number].name),
        )
        for number, conflicts in missing.items()
    ]
    seconds = [_EXPORT_SECONDS * len(conflicts) for conflicts in missing.values()]
    run_all(tasks, survey.method, survey.workers.where_they_pay(seconds))
    return cases


def _exports(
    method: Method, entry: Entry, conflicts: _Conflicts, suffix: str, recording: Recording
) -> dict[str, Export] | None:
    """None if the recording is not the one that was searched."""
    if method.key_of(recording) != entry.key:
        return None
    estimate = estimated(recording, method.tracks)
    return {
        key: exported(estimate, _selection(estimate, conflict), key + suffix)
        for key, conflict in conflicts.items()
    }


def _selection(recording: Recording, conflict: dict[str, Any]) -> Selection:
    """The ego is the one who evaded, since a replay of its evasion would leave nothing to test."""
    vehicles = [
        conflict[role] for role in ("ego", "other") if conflict[f"{role}_type"] not in NOT_VEHICLES
    ]
    ego = conflict["evader"] if conflict["evader"] in vehicles else vehicles[0]
    borders = (-math.inf, *recording._case_starts, math.inf)
    case = bisect_right(borders, conflict["peak"])
    start = max(conflict["start"] - _BEFORE, borders[case - 1])
    return Selection(start, min(conflict["end"] + _AFTER, borders[case] - 2 * NEAR_TIME), ego)


def _write(folder: Folder, name: str, exports: dict[str, Export] | Failure | None) -> None:
    if exports is None:
        raise InputError(f"{name}: the file changed during the scan; run it again")
    if isinstance(exports, Failure):
        raise InputError(f"{name}: cannot export ({exports.reason}); scan without --export")
    for key, export in exports.items():
        for file, content in export.files.items():
            folder.write(f"{EXPORTS}/{file}", content)
        folder.keep(key, export.notices)
