"""How a CPU rolls out: several packs of one vehicle side by side, as a gang.

Within a step, nearly every operation waits for the one before. The packs of a gang fill each
other's waits, and each gets the result that it would get alone.
"""

import numpy as np

from closecall.arrays import Record, Records, Singles
from closecall.compiled.jit import inline
from closecall.compiled.pack import GANG_SIZE, GANGED, load, store
from closecall.geometry.overlap import Pose
from closecall.risk.criticality.hypotheses import PROFILE, STATE
from closecall.risk.criticality.inputs.bodies import SINGLE_TRACK
from closecall.risk.criticality.trajectories import (
    Trajectories,
    drive,
    move,
    prepare,
    state_of,
    store_pose,
)

GANG = np.dtype(  # the fields of `PACK` that `drive` uses
    [
        *((name, GANGED) for name in ("route", "target", *PROFILE, *STATE)),
        ("first_section", "i8"),
        ("end_section", "i8"),
        ("rows", "u4", 12),  # of each pack; the rest fill the cache line
    ]
)


@inline
def roll_out(trajectories: Trajectories, members: Records, gang: Record) -> None:
    """Fill in the poses and end states of the packs `members`, after those of their parents."""
    bodies, params_array, routes, _, poses = trajectories
    leader, params = members[0], params_array[0]
    body = bodies[leader.body]
    route = routes[body.first_route]
    for pack in members:
        prepare(trajectories, pack)
    if body.model < SINGLE_TRACK or len(members) == 1:
        for pack in members:
            move(body, params, route, pack, poses)
        return
    gang.first_section, gang.end_section = leader.first_section, leader.end_section
    for member in range(GANG_SIZE):
        pack = members[min(member, len(members) - 1)]  # a spare place repeats the last
        gang.rows[member] = pack.row
        for joint, own in zip(_inputs(gang), _inputs(pack)):  # noqa: B905
            store(joint[member], load(own))
    drive(body, params, route, gang, (_keep_poses, poses))
    for member, pack in enumerate(members):
        for joint, own in zip(state_of(gang), state_of(pack)):  # noqa: B905
            store(own, load(joint[member]))


@inline
def _inputs(pack: Record) -> tuple[Singles, ...]:
    hypothesis = pack.route, pack.target, pack.acceleration, pack.delay, pack.initial_acceleration
    return hypothesis + state_of(pack)


@inline
def _keep_poses(poses: Records, gang: Record, step: int, pose: Pose) -> None:
    """Hand each pack its part of a gang's `pose`."""
    store_pose(gang, pose)
    for member in range(GANG_SIZE):
        x, y, cos, sin = gang.x[member], gang.y[member], gang.cos[member], gang.sin[member]
        store_pose(poses[gang.rows[member] + step], Pose(load(x), load(y), load(cos), load(sin)))
