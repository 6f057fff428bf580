"""Going through the pairs that one ego pack has met, for `chances`."""

import numpy as np

from closecall.arrays import Integers, Records
from closecall.compiled.jit import inline
from closecall.compiled.pack import load, lowest_bit, splat, store, where
from closecall.risk.criticality.chances import (
    Chance,
    chance_of,
    open_tally,
    risk_from,
    store_chance,
    tally_chance,
)
from closecall.risk.criticality.margins import load_margin
from closecall.risk.criticality.risk import RiskSums


@inline
def margins_to_chances(met: Integers, margins: Records, chances: Records) -> None:
    """Write the `chances` over the `margins`."""
    for column, slots in enumerate(met):
        while slots:
            slot = lowest_bit(slots)
            slots &= slots - 1
            store_chance(chances[column, slot], chance_of(load_margin(margins[column, slot])))


@inline
def contacts_to_chances(met: Integers, contacts: Records, chances: Records) -> None:
    """Write exact `contacts` as `chances` of 0 or 1."""
    for column, slots in enumerate(met):
        while slots:
            slot = lowest_bit(slots)
            slots &= slots - 1
            first, zero = load(contacts[column].first[slot]), splat(0.0)
            meets = first < np.inf
            chance = Chance(where(meets, 1.0, zero), where(meets, first, zero), zero, zero)
            store_chance(chances[column, slot], chance)


@inline
def sum_chances(
    packs: Records, met: Integers, chances: Records, number: int, sums: RiskSums
) -> None:
    """As `sum_risk`, from the `chances` of ego pack `number`."""
    tallies, pack, count = sums.tallies, packs[number], 0
    for column, slots in enumerate(met[number]):
        other = packs[len(met) + column]
        if slots and (count == 0 or tallies[count - 1].body[0] != other.body):
            tallies[count].body[0] = other.body
            open_tally(tallies[count])
            count += 1
        while slots:
            slot = lowest_bit(slots)
            slots &= slots - 1
            tally_chance(tallies[count - 1], chances[column, slot], other.probability[slot])
    risk, timing = risk_from(sums, count, splat(0.0))
    pack.objects = count
    store(pack.risk, risk)
    store(pack.timing, timing)
