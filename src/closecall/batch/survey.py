"""The first half of a scan: finding the conflicts of each file."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from closecall.batch.exhaustive import Hit, chunk_of, slices_of
from closecall.batch.file_tasks import FileTask, run_all
from closecall.batch.fingerprints import fingerprint
from closecall.batch.folder import Folder
from closecall.batch.inputs import size_of
from closecall.batch.method import Method, SearchResult
from closecall.batch.workers import Failure, Workers, attempt
from closecall.tracking.estimation import estimated
from closecall.world.recording import Recording

# Rough costs, which only decide whether to start workers.
_FILE_SECONDS, _BYTE_SECONDS, _CHUNK_SECONDS = 0.05, 2e-7, 1.0
_PACKED, _PACKING = (".gz", ".parquet", ".xlsx"), 15  # times smaller than their text


@dataclass
class Entry:
    """What is known of one file. Its conflicts are in the folder, not in memory."""

    name: str
    key: str = ""  # of the recording and the method
    notices: tuple[str, ...] = ()  # of the reading
    resumed: int | None = 0  # frames that an earlier run had assessed; None for all
    failure: Failure | None = None

    @property
    def label(self) -> str:
        """Stands for the file's name, so that its earlier work is known before it is read."""
        return fingerprint([Path(self.name).name])

    @property
    def work(self) -> str:
        """Under which the folder keeps what was found."""
        return f"{self.label}.{self.key}"


@dataclass
class _Open:
    """A file whose chunks are under way."""

    entry: Entry
    estimate: Recording
    chunks: int
    results: dict[int, list[Hit] | Failure] = field(default_factory=dict)


@dataclass(frozen=True)
class Survey:
    """Has the workers search the files, and keeps the results."""

    method: Method
    folder: Folder
    workers: Workers
    advance: Callable[[str, float], None]  # takes a file, and the share of it that was just done

    def run(self, names: list[str]) -> list[Entry]:
        """Search every file that the folder has no result for."""
        entries, known = [Entry(name) for name in names], self._known()
        if self.method.exhaustive:
            for entry in entries:
                self._start(entry, known[entry.label], len(entries))
            self.workers.wait()
            return entries
        seconds = {name: _rough_seconds(name) for name in names}
        tasks = [
            FileTask(
                entry.name,
                partial(self.method.searched, known[entry.label]),
                partial(self._searched, entry),
            )
            for entry in sorted(entries, key=lambda entry: -seconds[entry.name])  # to end together
        ]
        run_all(tasks, self.method, self.workers.where_they_pay(seconds.values()))
        return entries

    def _known(self) -> defaultdict[str, set[str]]:
        """The keys of the whole results in the folder, by their label."""
        known = defaultdict(set)
        for work in self.folder.all_kept():
            label, _, key = work.partition(".")
            found = self.folder.kept(work) if key else None
            if found and (not found["conflicts"] or self.folder.kept(found["place"])):
                known[label].add(key)
        return known

    def _searched(self, entry: Entry, outcome: SearchResult | Failure) -> None:
        self._keep(entry, outcome)
        self.advance(entry.name, 1.0)

    def _keep(self, entry: Entry, outcome: SearchResult | Failure) -> None:
        if isinstance(outcome, Failure):
            entry.failure = outcome
            return
        entry.key, entry.notices = outcome.key, outcome.notices
        if outcome.found is None:
            entry.resumed = None
            return
        if outcome.place:
            self.folder.keep(outcome.found["place"], outcome.place)
        self.folder.keep(entry.work, outcome.found)

    def _start(self, entry: Entry, known: set[str], files: int) -> None:
        """Read a file here, and hand out its chunks."""
        try:
            recording = self.method.read(entry.name)
            entry.key, entry.notices = self.method.key_of(recording), recording.notices
            estimate = None if entry.key in known else estimated(recording, self.method.tracks)
        except Exception as error:
            self._searched(entry, Failure.of(error))
            return
        if estimate is None:
            self._searched(entry, SearchResult(entry.key, entry.notices))
            return
        slices = slices_of(estimate) or [estimate.tracks.clear()]
        file, resumed = _Open(entry, estimate, len(slices)), 0
        workers = self.workers.where_they_pay([_CHUNK_SECONDS] * max(len(slices), files))
        for number, part in enumerate(slices):
            if (hits := self.folder.kept(f"{entry.key}-{number}")) is not None:
                resumed += part.height
                self._collect(file, number, [Hit(*hit) for hit in hits])
                continue
            options = self.method.settings, self.method.threshold
            chunk = attempt(partial(chunk_of, estimate, part, *options))
            if isinstance(chunk, Failure):
                self._collect(file, number, chunk)
            else:
                workers.submit(chunk, partial(self._assessed, file, number))
        entry.resumed = resumed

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
        begun = SearchResult(entry.key, entry.notices)
        self._keep(entry, attempt(partial(self.method.completed, begun, file.estimate, hits)))
        for number in file.results:
            self.folder.drop(f"{entry.key}-{number}")


def _rough_seconds(name: str) -> float:
    size = size_of(name) * (_PACKING if name.lower().endswith(_PACKED) else 1)
    return _FILE_SECONDS + _BYTE_SECONDS * size
