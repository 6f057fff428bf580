"""How a CPU iterates: stages 2 to 4 as tasks of one pack each, which threads take in order.

First come the other objects' packs. Then each of the ego's goes through all its stages at once,
while its poses are in the cache. Whoever takes the first pack of a gang takes the others too.
No task's result depends on the thread that takes it.
"""

from typing import NamedTuple

from closecall.arrays import Integers, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.compiled.pack import WIDTH, align_stack
from closecall.compiled.thread_pool import count_up, wait_for
from closecall.risk.criticality.cpu.chance_sums import (
    contacts_to_chances,
    margins_to_chances,
    sum_chances,
)
from closecall.risk.criticality.cpu.contact_search import ContactSearch, bound_column, find_contacts
from closecall.risk.criticality.cpu.gangs import roll_out
from closecall.risk.criticality.cpu.impacts import sum_impacts
from closecall.risk.criticality.cpu.margin_search import MarginSearch, find_margins, sweep_column
from closecall.risk.criticality.probabilities.reactions import let_others_react, react_to_each
from closecall.risk.criticality.risk import RiskSums, sum_risk
from closecall.risk.criticality.trajectories import Trajectories

ROLL_OUT, FIND_CONTACTS, SUM_RISK = 1, 2, 4  # bits that choose the stages
FORGET = 8  # with all three and no `drivers`: the last section's contacts are not kept

# The board is zeros at first. It has a cache line for each counter, and then a flag for each pack.
_TAKEN, _DONE, _COLUMNS_DONE, COUNTERS = range(0, 32, 8)


class Job(NamedTuple):
    """What `work` is to do."""

    stages: int
    leaves: int  # the number of the ego's packs in its last section, which are its last packs
    drivers: bool  # then their risk has to wait until the others have reacted to all contacts
    each_alone: bool  # the others react to each of the ego's hypotheses alone, with no wait
    uncertain: bool  # the search is for margins, and not for contacts


@kernel
def work(
    thread: int,
    board: Integers,
    job: Job,
    trajectories: Trajectories,
    gangs: Records,
    search: ContactSearch,
    sums: RiskSums,
    arrays: MarginSearch,
    impacts: Records,
) -> None:
    """Take tasks until none is left.

    `sums` has a row of tallies for each leaf, and of its other arrays for each `thread`.
    `gangs` has one `GANG` for each thread. `impacts` has a row for each leaf too, or none.
    """
    align_stack()
    stages, leaves, drivers, each_alone, uncertain = job
    bodies, params, chances = trajectories.bodies, trajectories.params_array[0], arrays.chances
    packs, met, contacts = trajectories.packs, search.met, search.contacts
    ego_packs, columns = met.shape
    first_leaf = ego_packs - leaves
    tasks = len(packs) + (1 + leaves if drivers and stages & SUM_RISK else 0)
    taken = count_up(board, _TAKEN)
    while taken < tasks:
        count = 1
        if taken < len(packs):
            leader = (ego_packs + taken) % len(packs)
            count = packs[leader].gang
            members = packs[leader : leader + count]
            for pack in members:
                _wait_for_parents(board, pack)
            if count and stages & ROLL_OUT and not bodies[packs[leader].body].given:
                roll_out(trajectories, members, gangs[thread])
        for task in range(taken, taken + count):
            number = (ego_packs + task) % len(packs)
            home = number  # its row of `contacts`; to `FORGET`, a thread's leaves share one
            if task < len(packs):
                pack = packs[number]
                is_leaf = first_leaf <= number < ego_packs
                if stages & FORGET and is_leaf:
                    home = first_leaf + thread
                if task < columns:
                    if stages & FIND_CONTACTS and uncertain:
                        sweep_column(trajectories, pack, task, arrays)
                    elif stages & FIND_CONTACTS:
                        bound_column(trajectories, pack, task, search)
                    count_up(board, _COLUMNS_DONE)
                elif stages & FIND_CONTACTS:
                    wait_for(board, _COLUMNS_DONE, columns)
                    if uncertain:
                        find_margins(trajectories, search, arrays, number, home, thread)
                        if is_leaf:
                            margins_to_chances(met[number], arrays.margins[home], chances[home])
                    else:
                        find_contacts(trajectories, search, number, home, thread)
                        if len(chances):
                            contacts_to_chances(met[number], contacts[home], chances[home])
                count_up(board, COUNTERS + number)
                summing = is_leaf and not drivers
            elif task == len(packs):
                wait_for(board, _DONE, task)
                let_others_react(bodies, params, packs, met, contacts, chances)
                summing = False
            else:
                wait_for(board, _DONE, len(packs) + 1)
                home = number = ego_packs - (tasks - task)
                summing = True
            if summing and stages & SUM_RISK:
                own = RiskSums(
                    sums.tallies[number - first_leaf], sums.hits[thread], sums.busy[thread]
                )
                if each_alone:
                    react_to_each(bodies, params, packs, met[number], chances[home])
                if uncertain or each_alone:
                    sum_chances(packs, met, chances[home], number, own)
                else:
                    sum_risk(packs, met, contacts[home], number, own)
                if len(impacts):
                    sum_impacts(trajectories, number, met[number], chances[home], impacts[number])
            count_up(board, _DONE)
        taken = count_up(board, _TAKEN)
    if thread == 0:
        wait_for(board, _DONE, tasks)


@inline
def _wait_for_parents(board: Integers, pack: Record) -> None:
    """A pack's slots go on from those of one pack, or of two in a row."""
    if pack.parent_pack >= 0:
        first = COUNTERS + pack.parent_pack
        wait_for(board, first, 1)
        wait_for(board, first + (pack.parent[-1] >= WIDTH), 1)
