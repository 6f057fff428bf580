"""`scan`: every conflict in many recordings."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from closecall.batch import folder as folders
from closecall.batch import inputs
from closecall.batch.exports import write_exports
from closecall.batch.method import Method
from closecall.batch.replays import write_replays
from closecall.batch.results import Results, Scan
from closecall.batch.survey import Survey
from closecall.batch.workers import leave_unguarded_import, started
from closecall.errors import InputError, listing
from closecall.formats.export.files import SUFFIXES
from closecall.risk.conflicts.search import THRESHOLD
from closecall.settings import Settings
from closecall.sources import check_reading
from closecall.threads import Progress, check_fork
from closecall.tracking.estimation import check_tracks

_Path = str | os.PathLike[str]


def scan(
    paths: _Path | Iterable[_Path],
    out: _Path,
    settings: Settings | None = None,
    *,
    threshold: float = THRESHOLD,
    tracks: str = "smoothed",
    exhaustive: bool = False,
    replays: int = 20,
    export: str | None = None,
    export_worst: int = 20,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Scan:
    """Find the collisions and near misses in `paths`, files or folders; write to the folder `out`.

    `tracks` chooses the states, as for `assess_recording`. A doubtful near miss counts if one
    party's share of the other's criticality reaches `threshold`, under `settings`, which default
    to `Settings.driver()`. An `exhaustive` scan also assesses all other frames, and adds those at
    the threshold to the artefacts. The most severe conflicts get `replays`. With `export`, "xosc"
    or "commonroad", the `export_worst` are written as test cases.

    The work goes to a Dask `scheduler`, or to at most `workers` processes, which import the main
    script: guard it with `if __name__ == "__main__"`. `progress(done, total)` counts bytes.
    `reading` is for `load`.
    """
    leave_unguarded_import()
    if not 0 < threshold <= 1:
        raise InputError(f"the threshold is {threshold}, but must be above 0 and at most 1")
    for name, count in (("replays", replays), ("export_worst", export_worst)):
        if count < 0:
            raise InputError(f"{name} is {count}, but must be at least 0")
    if export not in (None, *SUFFIXES):
        raise InputError(f"cannot export as {export!r}; choose from {listing(SUFFIXES)}")
    check_tracks(tracks)
    check_fork()
    check_reading(**reading)
    names, passed = inputs.find([paths] if isinstance(paths, str | os.PathLike) else paths)
    homes = {Path(name).resolve().parent for name in names}
    if Path(out).resolve() in homes and not folders.is_scan(Path(out)):
        raise InputError(f"{out}: the folder holds recordings; give the scan one of its own")
    settings = settings or Settings.driver()
    method = Method(reading, str(tracks), settings, float(threshold), bool(exhaustive))

    with started(workers, scheduler) as pool, folders.opened(Path(out)) as folder:
        survey = Survey(method, folder, pool, _counter(names, progress))
        entries = survey.run(names)
        results = Results(survey, entries, passed)
        pages = write_replays(survey, entries, results.conflicts.head(replays))
        worst = results.conflicts.head(export_worst)
        cases = write_exports(survey, entries, worst, str(export)) if export else []
        return results.published(pages, cases)


def _counter(names: list[str], progress: Progress | None) -> Callable[[str, float], None]:
    """Turns the shares of files that are done into `progress` in bytes."""
    sizes, done = {name: inputs.size_of(name) + 1 for name in names}, 0.0
    total = sum(sizes.values())

    def advance(name: str, share: float) -> None:
        nonlocal done
        done += share * sizes[name]
        if progress:
            progress(round(done), total)

    return advance
