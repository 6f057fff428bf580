"""`scan`: every conflict in many recordings."""

import os
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import polars as pl

from closecall.batch import folder as folders
from closecall.batch import inputs
from closecall.batch.conflicts import COLUMNS, ranked
from closecall.batch.inputs import printable
from closecall.batch.replays import write_replays
from closecall.batch.survey import Entry, Survey
from closecall.batch.workers import started
from closecall.errors import InputError, InputWarning
from closecall.formats.output import write_table
from closecall.report.index_page import index_page
from closecall.report.places import Place
from closecall.risk.criticality.assessment import warm_up
from closecall.settings import Settings
from closecall.sources import check_reading, load
from closecall.threads import Progress
from closecall.world.recording import Recording

_Path = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """What a scan found. Its folder holds the same."""

    conflicts: pl.DataFrame  # the worst first
    failures: pl.DataFrame  # file, reason
    skipped: tuple[str, ...]  # files that are no recordings, or hold no vehicle
    files: int  # that were scanned
    frames: int  # in those, counting each ego's
    resumed: int  # of the frames, those that an earlier run had assessed
    _busiest: tuple[Place, pl.DataFrame] | None = field(repr=False)  # the map with most conflicts


def scan(
    paths: _Path | Iterable[_Path],
    out: _Path,
    settings: Settings | None = None,
    *,
    threshold: float = 0.25,
    replays: int = 20,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Scan:
    """Take every vehicle in `paths`, files or folders, as the ego; write to the folder `out`.

    A pair is in conflict while one's share of the other's criticality reaches `threshold`.
    `settings` default to `Settings.driver()`. The worst conflicts get `replays`. The work goes to
    a Dask `scheduler`, or to `workers` processes, which import the main script: guard it with
    `if __name__ == "__main__"`. `progress(done, total)` counts bytes. `reading` is for `load`.
    """
    if not 0 < threshold <= 1:
        raise InputError(f"the threshold is {threshold}, but must be above 0 and at most 1")
    if replays < 0:
        raise InputError(f"replays is {replays}, but must be at least 0")
    check_reading(**reading)
    names, passed = inputs.find([paths] if isinstance(paths, str | os.PathLike) else paths)
    if any(Path(name).resolve().parent == Path(out).resolve() for name in names):
        raise InputError(f"{out}: the folder holds recordings; give the scan one of its own")
    settings = settings or Settings.driver()
    threshold = float(threshold)

    if not scheduler:
        warm_up(settings)  # once, and not in every worker

    def read(name: str) -> Recording:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return load(name, **reading)  # the notices go into the folder

    with started(workers, scheduler) as pool, folders.opened(Path(out)) as folder:
        survey = Survey(read, settings, threshold, folder, pool, _counter(names, progress))
        entries = [survey.start(name) for name in names]
        pool.wait()
        conflicts = ranked(_gathered(folder, entries))
        pages = write_replays(survey, entries, conflicts.head(replays))
        links = pl.Series("replay", pages, pl.String).extend_constant(
            None, conflicts.height - len(pages)
        )
        return _published(survey, entries, conflicts.with_columns(links), passed)


def _counter(names: list[str], progress: Progress | None) -> Callable[[str, float], None]:
    """Turns the shares of files that are done into `progress` in bytes."""
    sizes, done = dict.fromkeys(names, 1), 0.0
    for name in names:
        with suppress(OSError):
            sizes[name] += Path(name).stat().st_size
    total = sum(sizes.values())

    def advance(name: str, share: float) -> None:
        nonlocal done
        done += share * sizes[name]
        if progress:
            progress(round(done), total)

    return advance


def _gathered(folder: folders.Folder, entries: list[Entry]) -> pl.DataFrame:
    """Every conflict, with the number of its `entry` and the key of its `place`."""
    schema = COLUMNS | {"entry": pl.Int64, "place": pl.String}
    tables = [pl.DataFrame(schema=schema)]
    for number, entry in enumerate(entries):
        if entry.frames and not entry.failure and (rows := folder.kept(entry.key)):
            shared = {"file": printable(entry.name), "entry": number, "place": entry.place}
            tables.append(pl.DataFrame([shared | row for row in rows], schema))
    return pl.concat(tables)


def _published(
    survey: Survey, entries: list[Entry], conflicts: pl.DataFrame, passed: list[str]
) -> Scan:
    """Write the results. The manifest comes last, and says that they are complete."""
    folder = survey.folder
    scanned = [entry for entry in entries if entry.frames and not entry.failure]
    empty = [entry.name for entry in entries if not entry.frames and not entry.failure]
    failures = [
        (printable(entry.name), printable(entry.failure.reason.removeprefix(f"{entry.name}: ")))
        for entry in entries
        if entry.failure
    ]
    by_place = conflicts.partition_by("place")
    busiest = max(by_place, key=len, default=None)
    result = Scan(
        conflicts=conflicts.drop("entry", "place"),
        failures=pl.DataFrame(failures, {"file": pl.String, "reason": pl.String}, orient="row"),
        skipped=tuple(sorted(map(printable, (*passed, *empty)))),
        files=len(scanned),
        frames=sum(entry.frames for entry in scanned),
        resumed=sum(entry.frames - entry.assessed for entry in scanned),
        _busiest=None if busiest is None else (folder.kept(busiest["place"][0]), busiest),
    )
    facts = {
        "threshold": survey.threshold,
        "files": [
            {"file": printable(entry.name), "frames": entry.frames, "notices": entry.notices}
            for entry in scanned
        ],
        "failures": result.failures.to_dicts(),
        "skipped": result.skipped,
    }
    write_table(result.conflicts, folder.path / folders.CONFLICTS)
    write_table(result.failures, folder.path / folders.FAILURES)
    page = index_page(conflicts.drop("entry"), folder.kept, survey.settings, facts)
    folder.write(folders.INDEX, page)
    pages = (Path(page).stem for page in conflicts["replay"].drop_nulls())
    folder.tidy({*pages, *conflicts["place"], *(entry.key for entry in scanned)})
    settings = survey.settings._criticality()
    release = metadata.version("closecall")
    folder.describe(complete=True, closecall=release, settings=settings, **facts)
    return result
