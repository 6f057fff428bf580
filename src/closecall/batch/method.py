"""What a scan does with one recording, in whichever process that happens."""

import itertools
import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

import numpy as np
import polars as pl

from closecall.batch import fingerprints
from closecall.batch.exhaustive import Hit, uncovered
from closecall.batch.exposure import exposure_of, total
from closecall.errors import InputWarning
from closecall.report.places import Place, place_of
from closecall.risk.conflicts.search import find_conflicts
from closecall.settings import Settings
from closecall.sources import load
from closecall.tracking.estimation import estimated, is_noise_free
from closecall.world.georeference import Georeference
from closecall.world.recording import Recording

_DEGREE_DIGITS = 8  # about a millimetre


class Found(TypedDict):
    """What the folder keeps of one recording."""

    conflicts: list[dict[str, Any]]
    artefacts: list[dict[str, Any]]
    exposure: list[Any]  # the fields of an `Exposure`
    notices: list[str]  # of the cleaning
    place: str  # the key of its map, which other files may share


class SearchResult(NamedTuple):
    """Of one recording. Nothing is `found` if an earlier run has stored that under `key`."""

    key: str
    notices: tuple[str, ...]  # of the reading
    found: Found | None = None
    place: Place | None = None  # if there is a conflict to show on it


@dataclass(frozen=True)
class Method:
    """A scan's options."""

    reading: dict[str, Any]  # for `load`
    tracks: str
    settings: Settings
    threshold: float
    exhaustive: bool

    def read(self, name: str) -> Recording:
        """The recording as its file has it."""
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return load(name, **self.reading)  # the notices go into the folder

    def key_of(self, recording: Recording) -> str:
        """The name of what is found in a recording, as it was read."""
        options = self.tracks, self.settings._criticality(), self.threshold, self.exhaustive
        sources = fingerprints.of_closecall(), fingerprints.of_recording(recording)
        return fingerprints.fingerprint((*options, *sources))

    def searched(self, known: Collection[str], recording: Recording) -> SearchResult:
        """Estimate the tracks and search them, unless the recording's key is `known`."""
        outcome = SearchResult(self.key_of(recording), recording.notices)
        if outcome.key in known:
            return outcome
        return self.completed(outcome, estimated(recording, self.tracks))

    def completed(
        self, outcome: SearchResult, estimate: Recording, hits: Iterable[Hit] = ()
    ) -> SearchResult:
        """`outcome` with the conflicts in `estimate`, which no `hits` of single frames change."""
        conflicts, artefacts, exposures = [], [], []
        for case in _cases(estimate):
            exposures.append(exposure_of(case))
            if exposures[-1].frames:
                findings = find_conflicts(case, self.settings, self.threshold)
                conflicts += findings.conflicts
                artefacts += findings.artefacts
        artefacts += uncovered(estimate, hits, conflicts)
        artefacts.sort(key=lambda row: row["start"])
        if estimate._georeference:
            _locate([*conflicts, *artefacts], estimate._georeference)
        place = fingerprints.of_road(estimate.road) if estimate.road.lanes else outcome.key
        found = Found(
            conflicts=conflicts,
            artefacts=artefacts,
            exposure=list(total(exposures)),
            notices=list(estimate.notices[len(outcome.notices) :]),
            place=f"{place}-map",
        )
        return outcome._replace(found=found, place=place_of(estimate) if conflicts else None)


def _cases(recording: Recording) -> Iterator[Recording]:
    """Each by itself, since it matters to a conflict where its recording begins and ends."""
    if not recording._case_starts:
        yield recording
        return
    tracks, noise_free = recording.tracks, is_noise_free(recording)
    for start, end in itertools.pairwise((*recording._case_starts, np.inf)):
        first, last = tracks["time"].search_sorted(np.array([start, end]))
        repairs = recording.repairs.filter(pl.col("start").is_between(start, end))
        case = recording._with_tracks(tracks[first:last], (), repairs)
        case._noise_free = noise_free
        yield case


def _locate(rows: list[dict[str, Any]], georeference: Georeference) -> None:
    """Give each row its latitude and longitude."""
    degrees = georeference.to_geographic([row["x"] for row in rows], [row["y"] for row in rows])
    for name, values in zip(("latitude", "longitude"), degrees, strict=True):
        for row, value in zip(rows, values.round(_DEGREE_DIGITS).tolist(), strict=True):
            row[name] = value if abs(value) <= 180 else None  # inf beyond the projection's reach
