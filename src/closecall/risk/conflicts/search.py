"""`find_conflicts`: every conflict in one recording, and the candidates that were rejected."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from closecall.risk.conflicts.candidates import Candidate, Evidence, Fault
from closecall.risk.conflicts.close_passes import close_passes
from closecall.risk.conflicts.collisions import collisions
from closecall.risk.conflicts.description import artefact_row, conflict_row
from closecall.risk.conflicts.driven import Driven
from closecall.risk.conflicts.evasions import evasions, unresolved
from closecall.risk.conflicts.rating import rated, reaches
from closecall.settings import Settings
from closecall.tracking.estimation import is_noise_free
from closecall.tracking.repairs import Repair
from closecall.world.recording import Recording

THRESHOLD = 0.25  # the default share of the criticality

_UNRESOLVED_SHARE = 0.5  # where no action was seen, a collision must be likelier than not
_CALM = 2.0  # s between a pair's candidates, beyond which they are two conflicts
_IMPACT = 0.7  # s before an impact, within which smoothing makes it look like braking
_REPAIRED = {
    Repair.DUPLICATE: "one road user was tracked twice",
    Repair.SWAP: "the id passed to another road user",
    Repair.GHOST: "a ghost, seen for under a second",
}


class Findings(NamedTuple):
    """Rows of plain values, in the order of time. `description` has their columns."""

    conflicts: list[dict[str, Any]]
    artefacts: list[dict[str, Any]]


def find_conflicts(
    recording: Recording, settings: Settings, threshold: float = THRESHOLD
) -> Findings:
    """The conflicts in `recording`, whose states are taken as they are.

    A collision always counts. Another candidate counts if one party's share of the other's
    criticality reaches `threshold`, or if the tracks leave no doubt and `threshold` is not raised
    above the default.
    """
    findings = Findings([], _repaired(recording))
    if not recording.ids:
        return findings
    driven = Driven(recording, is_noise_free(recording))
    candidates = [
        *collisions(driven),
        *evasions(driven),
        *close_passes(driven),
        *unresolved(driven),
    ]
    rejected = [candidate for candidate in candidates if candidate.fault]
    for candidate in _merged(driven, (each for each in candidates if not each.fault)):
        rating = rated(driven, candidate, settings, threshold)
        if _counts(candidate, rating.peak.share, threshold):
            findings.conflicts.append(conflict_row(driven, candidate, rating))
        else:
            rejected.append(candidate._replace(fault=Fault.LOW_CRITICALITY))
    for fault in Fault:
        alike = (candidate for candidate in rejected if candidate.fault == fault)
        findings.artefacts.extend(artefact_row(driven, each) for each in _merged(driven, alike))
    for rows in findings:
        rows.sort(key=lambda row: (row["start"], row["ego"], row["other"] or ""))
    return findings


def _counts(candidate: Candidate, share: float, threshold: float) -> bool:
    if candidate.evidence == Evidence.COLLISION or (candidate.certain and threshold <= THRESHOLD):
        return True
    if candidate.evidence == Evidence.UNRESOLVED:
        threshold = max(threshold, _UNRESOLVED_SHARE)
    return reaches(share, threshold)


def _merged(driven: Driven, candidates: Iterable[Candidate]) -> Iterator[Candidate]:
    """One for each pair and each stretch of time."""
    by_pair: defaultdict[frozenset[int], list[Candidate]] = defaultdict(list)
    for candidate in sorted(candidates, key=lambda candidate: candidate.start):
        by_pair[frozenset(driven.track[[candidate.first, candidate.second]])].append(candidate)
    for first, *others in by_pair.values():
        stretch = [first]
        for candidate in others:
            if candidate.start > max(each.end for each in stretch) + _CALM:
                yield _strongest(stretch)
                stretch = []
            stretch.append(candidate)
        yield _strongest(stretch)


def _strongest(stretch: list[Candidate]) -> Candidate:
    """The candidate with the best evidence, and the hardest manoeuvre before any impact."""
    best = max(stretch, key=lambda c: (c.evidence, c.certain, -c.margin, -c.start))
    end = max(each.end for each in stretch)
    if best.evidence != Evidence.COLLISION:
        return best._replace(start=stretch[0].start, end=end)
    before = [c.manoeuvre for c in stretch if c.manoeuvre and c.start < best.start - _IMPACT]
    hardest = max(before, key=lambda manoeuvre: manoeuvre.acceleration, default=None)
    return best._replace(end=end, manoeuvre=hardest)


def _repaired(recording: Recording) -> list[dict[str, Any]]:
    """An artefact for each of the cleaning's repairs that would have made a conflict."""
    return [
        {"ego": row["id"], "other": row["into"], "candidate": row["repair"]}
        | {"reason": _REPAIRED[row["repair"]]}
        | {name: round(row[name], 6) for name in ("start", "end", "x", "y")}
        for row in recording.repairs.iter_rows(named=True)
        if row["repair"] in _REPAIRED
    ]
