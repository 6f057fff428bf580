"""Stage 4: from first contacts to probabilities.

One object's hypotheses exclude each other, and objects are independent. So ego hypothesis i
collides with probability `1 - Π_o (1 - Σ_j I(i, o, j) p_oj)`, and the criticality is the mean of
that over i. The order in time decides only which object is hit first: its share.
"""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers, Singles
from closecall.compiled.jit import inline, kernel
from closecall.compiled.pack import WIDTH, Real, bits, load, lowest_bit, splat, store, where
from closecall.risk.criticality.collisions import Contacts
from closecall.risk.criticality.hypotheses import PROBABILITY, Hypotheses

_CERTAIN = 2e-6  # a chance of escape below this is the rounding of float32 probabilities
_TINY = 1e-30  # keeps 0 / 0 at 0


class Risk(NamedTuple):
    """What the contacts add up to."""

    criticality: float
    mean_step: float  # of the first contact, given one
    contact: bool  # some shape overlaps the ego's now
    of_hypothesis: Singles  # (ego packs of the last section, WIDTH): probability of a collision
    shares: Floats  # for each body, the probability that it is the first to be hit


class _Tally(NamedTuple):
    """For one pack of the ego, the objects that it meets and when."""

    bodies: Integers
    hits: Singles  # (objects, steps, WIDTH): probability of a first contact; all 0 between uses
    clear: Singles  # (objects, WIDTH): probability of no contact so far
    hazard: Singles  # (objects, WIDTH): probability of a contact in this step, given none so far
    shares: Singles  # (objects, WIDTH)
    busy: Integers  # (steps,): 1 where `hits` is not 0


@kernel
def sum_risk(listed: Hypotheses, contacts: Contacts, steps: int) -> Risk:
    """Add up `contacts`, over `steps` time steps that include the present."""
    ego_packs, leaves = len(contacts.met), listed.first_pack[listed.packs[0].body]
    objects = 0
    for body in range(len(listed.first_pack)):
        objects += listed.first_pack[body] >= ego_packs
    tally = _Tally(
        np.empty(objects, np.int64),
        np.zeros((objects, steps, WIDTH), np.float32),
        np.empty((objects, WIDTH), np.float32),
        np.empty((objects, WIDTH), np.float32),
        np.empty((objects, WIDTH), np.float32),
        np.zeros(steps, np.int64),
    )
    risks, shares = np.empty((ego_packs - leaves, WIDTH), np.float32), np.zeros(len(listed.counts))
    timing = np.empty(WIDTH, np.float32)
    total = criticality = weighted_step = 0.0
    contact = False
    for number in range(leaves, ego_packs):
        count = _tally_hits(listed, contacts, number, tally)
        contact |= tally.busy[0] > 0
        risk, step = _order_in_time(tally, count, steps)
        store(risks[number - leaves], risk)
        store(timing, step)
        for slot in range(WIDTH):
            probability = np.float64(listed.slots[PROBABILITY, number, slot])
            total += probability
            criticality += probability * risks[number - leaves, slot]
            weighted_step += probability * timing[slot]
            for met in range(count):
                shares[tally.bodies[met]] += probability * tally.shares[met, slot]
    shared = 0.0
    for body in range(len(shares)):
        shared += shares[body]
    if shared == 0:
        return Risk(0.0, np.nan, contact, risks, shares)
    for body in range(len(shares)):
        shares[body] *= criticality / total / shared
    return Risk(criticality / total, weighted_step / shared, contact, risks, shares)


@inline
def _tally_hits(listed: Hypotheses, contacts: Contacts, number: int, tally: _Tally) -> int:
    """Sort the contacts of ego pack `number` by object and step; return the number of objects."""
    ego_packs, count = len(contacts.met), 0
    for column in range(contacts.met.shape[1]):
        rows, body = contacts.met[number, column], listed.packs[ego_packs + column].body
        if rows and (count == 0 or tally.bodies[count - 1] != body):
            tally.bodies[count] = body
            count += 1
        while rows:
            row = lowest_bit(rows)
            rows &= rows - 1
            probability = listed.slots[PROBABILITY, ego_packs + column, row]
            first = load(contacts.first[number, column, row])
            pending = bits(first < np.inf)
            while pending:  # neighbouring hypotheses mostly meet at the same few steps
                step = contacts.first[number, column, row, lowest_bit(pending)]
                then = (first >= step) & (first <= step)
                pending &= ~bits(then)
                hits = tally.hits[count - 1, int(step)]
                store(hits, load(hits) + where(then, probability, 0.0))
                tally.busy[int(step)] = 1
    return count


@inline
def _order_in_time(tally: _Tally, count: int, steps: int) -> tuple[Real, Real]:
    """The probability of a collision, and that times its mean step. Fills `tally.shares`.

    Objects that are hit in the same step split its loss in proportion to their hazards.
    """
    for met in range(count):
        store(tally.clear[met], 1.0)
        store(tally.shares[met], 0.0)
    safe, risk, timing = splat(1.0), splat(0.0), splat(0.0)
    for step in range(steps):
        if not tally.busy[step]:
            continue
        tally.busy[step] = 0
        lost, hazards = splat(0.0), splat(_TINY)
        for met in range(count):
            hits, clear = load(tally.hits[met, step]), load(tally.clear[met])
            hazard = where(clear - hits < _CERTAIN, 1.0, hits / (clear + _TINY))
            store(tally.hits[met, step], 0.0)
            store(tally.clear[met], clear - hits)
            store(tally.hazard[met], hazard)
            lost, hazards = lost + (1.0 - lost) * hazard, hazards + hazard
        loss = safe * lost
        safe, risk, timing = safe - loss, risk + loss, timing + loss * step
        per_hazard = loss / hazards
        for met in range(count):
            store(tally.shares[met], load(tally.shares[met]) + per_hazard * load(tally.hazard[met]))
    return where(safe < _CERTAIN, 1.0, risk), timing
