"""Stage 4, risk assessment (section IV-D): from first contacts to probabilities.

One object's hypotheses exclude each other, and objects are independent. So ego hypothesis i
collides with probability `1 - Π_o (1 - Σ_j I(i, o, j) p_oj)`, and the criticality is the mean of
that over i. The order in time decides only which object is hit first: its share.
"""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Integers, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.compiled.pack import (
    PACKED,
    WIDTH,
    Real,
    bits,
    load,
    lowest_bit,
    prefetch,
    splat,
    store,
    where,
)
from closecall.risk.criticality.inputs.kernel_parameters import EGO
from closecall.risk.criticality.probabilities.reactions import react

# For one ego pack, each object that it meets has a TALLY, and a row of HITS with one for each step.
TALLY = np.dtype(
    [
        ("clear", PACKED),  # probability of no contact so far
        ("hazard", PACKED),  # of a contact in this step, given none so far
        ("share", PACKED),  # of being the first to be hit
        # With uncertain states: the probability of a contact, that times its step and the step's
        # square, and its covariances with the ego's errors. See `chances`.
        *((name, PACKED) for name in ("hit", "steps", "squared_steps", "along", "across")),
        ("body", "i8", 8),  # the first is used; the rest fill the cache line
    ]
)
HITS = np.dtype([("probability", PACKED)])  # of a first contact; all 0 between uses

CERTAIN = 2e-6  # a chance of escape below this is the rounding of float32 probabilities
BUSY_BITS = 63  # of a step in `RiskSums.busy`; further objects share them
_SURE = (np.float32(1),) * WIDTH
TINY = 1e-30  # keeps 0 / 0 at 0


class RiskSums(NamedTuple):
    """The arrays that the risk of one ego pack is summed in."""

    tallies: Records  # `TALLY`, (objects,)
    hits: Records  # `HITS`, (objects, steps)
    busy: Integers  # (steps,): a bit for each object with a hit then, modulo 63; 0 between uses


@inline
def sum_risk(packs: Records, met: Integers, contacts: Records, number: int, sums: RiskSums) -> None:
    """From the `contacts` of ego pack `number`, fill in its risks and its tallies."""
    tallies, hits, busy = sums
    pack = packs[number]
    pack.objects = _tally_hits(packs, met, contacts, number, sums)
    pack.contact = busy[0] > 0
    risk, timing = order_in_time(tallies, hits, busy, pack.objects, splat(0.0))
    store(pack.risk, risk)
    store(pack.timing, timing)


@kernel
def conclude(
    bodies: Records, params_array: Records, packs: Records, tallies: Records, drivers: bool
) -> tuple[float, float, bool]:
    """Weigh the ego's hypotheses, whose last section has `tallies`, and fill in each body's share.

    Returns the criticality, the mean step of the first contact given one (NaN at no risk), and
    whether there is contact now.
    """
    ego = bodies[packs[0].body]
    if drivers and ego.role == EGO:
        react(ego, params_array[0], packs)
    total = criticality = weighted_step = shared = 0.0
    for body in bodies:
        body.share = 0.0
    for leaf in range(len(tallies)):
        pack = packs[ego.first_pack + leaf]
        total += _expected(pack, _SURE)  # summed like the risks, so that 1 stays exactly 1
        weighted_step += _expected(pack, pack.timing)
        criticality += _expected(pack, pack.risk)
        for tally in tallies[leaf, : pack.objects]:
            share = _expected(pack, tally.share)
            bodies[tally.body[0]].share += share
            shared += share
    contact = packs[ego.first_pack].contact > 0
    if shared == 0:
        return 0.0, np.nan, contact
    for body in bodies:
        body.share *= criticality / total / shared
    return criticality / total, weighted_step / shared, contact


@inline
def _expected(pack: Record, values: Real) -> float:
    """The sum of a row of `values`, weighted by the pack's probabilities, in float64."""
    total = 0.0
    for slot in range(WIDTH):
        total += np.float64(pack.probability[slot]) * values[slot]
    return total


@inline
def _tally_hits(
    packs: Records, met: Integers, contacts: Records, number: int, sums: RiskSums
) -> int:
    """Sort the contacts of ego pack `number` by object and step; return the number of objects."""
    tallies, hits, busy = sums
    count = 0
    for column in range(met.shape[1]):
        rows, other = met[number, column], packs[len(met) + column]
        if rows and (count == 0 or tallies[count - 1].body[0] != other.body):
            tallies[count].body[0] = other.body
            prefetch(tallies[count].clear)
            prefetch(tallies[count].hazard)
            prefetch(tallies[count].share)
            count += 1
        bit = 1 << (count - 1) % BUSY_BITS
        while rows:
            row = lowest_bit(rows)
            rows &= rows - 1
            steps = contacts[column].first[row]
            first = load(steps)
            pending = bits(first < np.inf)
            while pending:  # neighbouring hypotheses mostly meet at the same few steps
                step = steps[lowest_bit(pending)]
                then = (first >= step) & (first <= step)
                pending &= ~bits(then)
                cell = hits[count - 1, np.uint32(step)].probability
                store(cell, load(cell) + where(then, other.probability[row], 0.0))
                busy[np.uint32(step)] |= bit
    return count


@inline
def order_in_time(
    tallies: Records, hits: Records, busy: Integers, count: int, zero: Real
) -> tuple[Real, Real]:
    """The probability of a collision, and that times its mean step. Fills the tallies' shares.

    This takes the place of the conditional probabilities of section IV-D.2.
    Objects that are hit in the same step split its loss in proportion to their hazards. `zero`
    is a pack of the width of the records; a GPU runs this too.
    """
    for place in range(count):
        store(tallies[place].clear, 1.0)
        store(tallies[place].share, 0.0)
    safe, risk, timing = zero + 1.0, zero, zero
    for step in range(len(busy)):
        involved, busy[step] = busy[step], 0
        if not involved:
            continue
        lost, hazards, pending = zero, zero + TINY, involved
        while pending:
            place = lowest_bit(pending)
            while place < count:
                tally = tallies[place]
                cell = hits[place, step].probability
                now, clear = load(cell), load(tally.clear)
                hazard = where(clear - now < CERTAIN, 1.0, now / (clear + TINY))
                store(cell, 0.0)
                store(tally.clear, clear - now)
                store(tally.hazard, hazard)
                lost = lost + (1.0 - lost) * hazard
                hazards = hazards + hazard
                place += BUSY_BITS
            pending &= pending - 1
        loss = safe * lost
        safe = safe - loss
        risk = risk + loss
        timing = timing + loss * step
        per_hazard = loss / hazards
        while involved:
            place = lowest_bit(involved)
            while place < count:
                tally = tallies[place]
                store(tally.share, load(tally.share) + per_hazard * load(tally.hazard))
                place += BUSY_BITS
            involved &= involved - 1
    return where(safe < CERTAIN, 1.0, risk), timing
