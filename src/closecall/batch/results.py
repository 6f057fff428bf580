"""What a scan hands over: its tables, its index and its manifest."""

from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, NamedTuple

import polars as pl

from closecall.batch import folder as folders
from closecall.batch.exports import Exported
from closecall.batch.exposure import Exposure, rates, total
from closecall.batch.inputs import printable
from closecall.batch.survey import Entry, Survey
from closecall.formats.output import write_table
from closecall.report.index_page import index_page
from closecall.report.places import Place
from closecall.risk.conflicts.description import ARTEFACT, CONFLICT, HINDSIGHT

_DEGREES = dict.fromkeys(("latitude", "longitude"), pl.Float64)
_CONFLICTS = {"file": pl.String} | CONFLICT | {"replay": pl.String} | HINDSIGHT | _DEGREES
_ARTEFACTS = {"file": pl.String} | ARTEFACT | _DEGREES
_SOURCE = {"entry": pl.Int64, "place": pl.String}


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """What a scan found. Its folder holds the same."""

    conflicts: pl.DataFrame  # the most severe first
    failures: pl.DataFrame  # file, reason
    skipped: tuple[str, ...]  # files that are no recordings, or hold no vehicle
    files: int  # that were scanned
    frames: int  # in those, counting each vehicle's
    resumed: int  # of the frames, those that an earlier run had dealt with
    artefacts: pl.DataFrame = field(default_factory=pl.DataFrame)  # rejected, each with its reason
    _facts: dict[str, Any] = field(default_factory=dict, repr=False)  # as in the manifest
    _busiest: tuple[Place, pl.DataFrame] | None = field(repr=False)  # the map with most conflicts


class _Scanned(NamedTuple):
    entry: Entry
    exposure: Exposure
    notices: tuple[str, ...]


class Results:
    """The findings of all files, from the folder."""

    def __init__(self, survey: Survey, entries: list[Entry], passed: list[str]) -> None:
        self._survey, self._entries, self._skipped = survey, entries, list(passed)
        self._scanned: list[_Scanned] = []
        conflicts = [pl.DataFrame(schema=_CONFLICTS | _SOURCE)]
        artefacts = [pl.DataFrame(schema=_ARTEFACTS)]
        for number, entry in enumerate(entries):
            if entry.failure:
                continue
            found = survey.folder.kept(entry.work)
            if not (exposure := Exposure(*found["exposure"])).frames:
                self._skipped.append(entry.name)
                continue
            self._scanned.append(_Scanned(entry, exposure, (*entry.notices, *found["notices"])))
            shared = {"file": printable(entry.name), "entry": number, "place": found["place"]}
            for tables, rows in ((conflicts, found["conflicts"]), (artefacts, found["artefacts"])):
                if rows:
                    tables.append(pl.DataFrame([shared | row for row in rows], tables[0].schema))
        self.conflicts = pl.concat(conflicts).sort("severity", descending=True, maintain_order=True)
        self._artefacts = pl.concat(artefacts)

    def published(self, pages: list[str], cases: list[Exported]) -> Scan:
        """Write them, with the first conflicts' `pages` and `cases`. The manifest comes last."""
        folder, settings = self._survey.folder, self._survey.method.settings
        exports = {case.files[0]: folder.kept(case.key) for case in cases}
        conflicts = self.conflicts.with_columns(
            pl.Series(name, links, pl.String).extend_constant(
                None, len(self.conflicts) - len(links)
            )
            for name, links in (("replay", pages), ("export", list(exports)))
        )
        facts = self._facts() | {"artefacts_file": folder.claim_artefacts(), "exports": exports}
        busiest = max(conflicts.partition_by("place"), key=len, default=None)
        result = Scan(
            conflicts=conflicts.drop(_SOURCE),
            artefacts=self._artefacts,
            failures=pl.DataFrame(facts["failures"], {"file": pl.String, "reason": pl.String}),
            skipped=facts["skipped"],
            files=len(self._scanned),
            frames=facts["exposure"]["frames"],
            resumed=sum(
                exposure.frames if entry.resumed is None else entry.resumed
                for entry, exposure, _ in self._scanned
            ),
            _facts=facts,
            _busiest=None if busiest is None else (folder.kept(busiest["place"][0]), busiest),
        )
        write_table(result.conflicts, folder.path / folders.CONFLICTS)
        write_table(result.artefacts, folder.path / facts["artefacts_file"])
        write_table(result.failures, folder.path / folders.FAILURES)
        folder.write(
            folders.INDEX, index_page(conflicts.drop("entry"), folder.kept, settings, facts)
        )
        work = {entry.work for entry in self._entries if not entry.failure}
        work.update(conflicts["place"], (case.key for case in cases))
        files = (name for case in cases for name in case.files)
        folder.tidy(work, {*pages, *files, facts["artefacts_file"]})
        release = metadata.version("closecall")
        folder.describe(complete=True, closecall=release, settings=settings._criticality(), **facts)
        return result

    def _facts(self) -> dict[str, Any]:
        method = self._survey.method
        exposure = total(each.exposure for each in self._scanned)
        return {
            "threshold": method.threshold,
            "tracks": method.tracks,
            "exhaustive": method.exhaustive,
            "exposure": exposure._asdict(),
            "rates": rates(self.conflicts["kind"], exposure),
            "artefacts": self._artefacts.height,
            "files": [
                {"file": printable(entry.name), **exposure._asdict(), "notices": notices}
                for entry, exposure, notices in self._scanned
            ],
            "failures": [
                {
                    "file": printable(entry.name),
                    "reason": printable(entry.failure.reason.removeprefix(f"{entry.name}: ")),
                }
                for entry in self._entries
                if entry.failure
            ],
            "skipped": tuple(sorted(map(printable, self._skipped))),
        }
