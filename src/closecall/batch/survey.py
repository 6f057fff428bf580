"""The first half of a scan: finding the conflicts of each file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from closecall.batch import fingerprints
from closecall.batch.chunks import Hit, chunk_of, split, vehicle_frames
from closecall.batch.conflicts import conflicts_in
from closecall.batch.folder import Folder
from closecall.batch.workers import Failure, Workers
from closecall.report.places import place_of
from closecall.settings import Settings
from closecall.world.recording import Recording


@dataclass
class Entry:
    """What is known of one file. Its conflicts are in the folder, not in memory."""

    name: str
    key: str = ""  # of its conflicts
    place: str = ""  # the key of its map, which other files may share
    frames: int = 0  # counting each ego's
    assessed: int = 0  # of those, by this run
    notices: tuple[str, ...] = ()
    failure: Failure | None = None


@dataclass
class _Open:
    """A file whose chunks are under way."""

    entry: Entry
    recording: Recording
    chunks: int
    results: dict[int, list[Hit] | Failure] = field(default_factory=dict)


@dataclass(frozen=True)
class Survey:
    """Reads files here, has the workers assess their chunks, and keeps the results."""

    read: Callable[[str], Recording]
    settings: Settings
    threshold: float
    folder: Folder
    workers: Workers
    advance: Callable[[str, float], None]  # takes a file, and the share of it that was just done

    def key_of(self, recording: Recording) -> str:
        """The name of a recording's conflicts."""
        method = fingerprints.of_closecall(), self.settings._criticality(), self.threshold
        return fingerprints.fingerprint((*method, fingerprints.of_recording(recording)))

    def start(self, name: str) -> Entry:
        """Begin on a file. Its entry is complete once the workers have been waited for."""
        try:
            recording = self.read(name)
            frames, key = vehicle_frames(recording), self.key_of(recording)
        except Exception as error:
            self.advance(name, 1.0)
            return Entry(name, failure=Failure.of(error))
        place = fingerprints.of_road(recording.road) if recording.road.lanes else key
        entry = Entry(name, key, f"{place}-map", frames.height, notices=recording.notices)
        conflicts = self.folder.kept(key) if frames.height else []
        if conflicts is not None:
            self._keep_map(entry, recording, conflicts)
            self.advance(name, 1.0)
            return entry
        slices = list(split(frames))
        file = _Open(entry, recording, len(slices))
        for number, part in enumerate(slices):
            if (hits := self.folder.kept(f"{key}-{number}")) is not None:
                self._collect(file, number, [Hit(*hit) for hit in hits])
                continue
            try:
                chunk = chunk_of(recording, part, self.settings, self.threshold)
            except Exception as error:
                self._collect(file, number, Failure.of(error))
            else:
                entry.assessed += part.height
                self.workers.submit(chunk, partial(self._assessed, file, number))
        return entry

    def _assessed(self, file: _Open, number: int, result: list[Hit] | Failure) -> None:
        if not isinstance(result, Failure):
            self.folder.keep(f"{file.entry.key}-{number}", result)
        self._collect(file, number, result)

    def _collect(self, file: _Open, number: int, result: list[Hit] | Failure) -> None:
        file.results[number] = result
        self.advance(file.entry.name, 1 / file.chunks)
        if len(file.results) == file.chunks:
            self._finish(file)

    def _finish(self, file: _Open) -> None:
        entry, hits = file.entry, []
        for _, result in sorted(file.results.items()):
            if isinstance(result, Failure):
                entry.failure = result
                return
            hits += result
        try:
            conflicts = conflicts_in(file.recording, hits)
        except Exception as error:
            entry.failure = Failure.of(error)
            return
        self._keep_map(entry, file.recording, conflicts)
        self.folder.keep(entry.key, conflicts)
        for number in file.results:
            self.folder.drop(f"{entry.key}-{number}")

    def _keep_map(self, entry: Entry, recording: Recording, conflicts: list[Any]) -> None:
        if conflicts and self.folder.kept(entry.place) is None:
            self.folder.keep(entry.place, place_of(recording))
