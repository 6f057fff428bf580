"""How a CPU iterates: stages 2 to 4 as tasks of one pack each, which threads take in order.

First come the other objects' packs. Then each of the ego's goes through all its stages at once,
while its poses are in the cache. No task's result depends on the thread that takes it.
"""

from closecall.arrays import Integers, Records
from closecall.compiled.jit import kernel
from closecall.compiled.thread_pool import count_up, wait_for
from closecall.geometry.overlap import Shapes
from closecall.risk.criticality.collisions import bound_column, find_contacts
from closecall.risk.criticality.probabilities.reactions import let_others_react
from closecall.risk.criticality.risk import sum_risk
from closecall.risk.criticality.trajectories import roll_out

ROLL_OUT, FIND_CONTACTS, SUM_RISK = 1, 2, 4  # bits that choose the stages
FORGET = 8  # with all three and no `drivers`: the last section's contacts are not kept

# The board is zeros at first. It has a cache line for each counter, and then a flag for each pack.
_TAKEN, _DONE, _COLUMNS_DONE, COUNTERS = range(0, 32, 8)


@kernel
def work(
    thread: int,
    board: Integers,
    stages: int,
    leaves: int,
    drivers: bool,
    bodies: Records,
    shapes: Shapes,
    params_array: Records,
    routes: Records,
    packs: Records,
    poses: Records,
    boxes: Records,
    met: Integers,
    contacts: Records,
    tallies: Records,
    search: Records,
    suspects: Integers,
    hits: Records,
    busy: Integers,
) -> None:
    """Take tasks until none is left. The last four arrays have a row for each `thread`.

    The ego's last `leaves` packs are those of its last section. With `drivers`, their risk has to
    wait until the others have reacted to all contacts.
    """
    ego_packs, columns = met.shape
    first_leaf = ego_packs - leaves
    tasks = len(packs) + (1 + leaves if drivers and stages & SUM_RISK else 0)
    task = count_up(board, _TAKEN)
    while task < tasks:
        params, number = params_array[0], (ego_packs + task) % len(packs)
        home = number  # its row of `contacts`; to `FORGET`, a thread's leaves share one
        if task < len(packs):
            pack = packs[number]
            if stages & FORGET and first_leaf <= number < ego_packs:
                home = first_leaf + thread
            if pack.parent_pack >= 0:
                wait_for(board, COUNTERS + pack.parent_pack, 1)
                wait_for(
                    board, COUNTERS + pack.parent_pack + (pack.parent[-1] >= len(pack.parent)), 1
                )
            if stages & ROLL_OUT:
                roll_out(bodies, params, routes, packs, pack, poses)
            if task < columns:
                if stages & FIND_CONTACTS:
                    bound_column(bodies, params, packs, poses, pack, boxes[:, task])
                count_up(board, _COLUMNS_DONE)
            elif stages & FIND_CONTACTS:
                wait_for(board, _COLUMNS_DONE, columns)
                room = contacts[home], search[thread], suspects[thread]
                find_contacts(
                    bodies, shapes, params, packs, poses, boxes, met, contacts, number, *room
                )
            count_up(board, COUNTERS + number)
            summing = not drivers and first_leaf <= number < ego_packs
        elif task == len(packs):
            wait_for(board, _DONE, task)
            let_others_react(bodies, params, packs, met, contacts)
            summing = False
        else:
            wait_for(board, _DONE, len(packs) + 1)
            home = number = ego_packs - (tasks - task)
            summing = True
        if summing and stages & SUM_RISK:
            sums = tallies[number - first_leaf], hits[thread], busy[thread]
            sum_risk(packs, met, contacts[home], number, *sums)
        count_up(board, _DONE)
        task = count_up(board, _TAKEN)
    if thread == 0:
        wait_for(board, _DONE, tasks)
