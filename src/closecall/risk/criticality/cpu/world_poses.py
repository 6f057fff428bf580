"""Reading hypotheses' poses back out of the packs, for the caller."""

import math

import numpy as np

from closecall.arrays import Floats, Integers
from closecall.compiled.jit import kernel
from closecall.compiled.pack import WIDTH
from closecall.risk.criticality.hypotheses import parent_of
from closecall.risk.criticality.inputs.kernel_parameters import section_start
from closecall.risk.criticality.trajectories import Trajectories


@kernel
def collect_poses(
    trajectories: Trajectories,
    row: int,
    heading: float,
    hypotheses: Integers,
    steps: Integers,
    found: Floats,
) -> None:
    """Fill `found` (hypotheses, steps, 3) with world x, y, and a heading that runs on unbroken."""
    bodies, params_array, _, packs, poses = trajectories
    body, ego = bodies[row], bodies[packs[0].body]
    for number in range(len(hypotheses)):
        cos, sin, angle = body.cos, body.sin, heading
        for column in range(len(steps)):
            pack, slot = divmod(body.first_pack * WIDTH + hypotheses[number], WIDTH)
            while steps[column] < section_start(params_array[0], packs[pack].first_section):
                pack, slot = parent_of(packs[pack], slot)
            pose = poses[packs[pack].row + steps[column]]
            x, y, now_cos, now_sin = pose.x[slot], pose.y[slot], pose.cos[slot], pose.sin[slot]
            angle += math.atan2(now_sin * cos - now_cos * sin, now_cos * cos + now_sin * sin)
            cos, sin = np.float64(now_cos), np.float64(now_sin)
            found[number, column, 0] = ego.world_x + x * ego.world_cos - y * ego.world_sin
            found[number, column, 1] = ego.world_y + x * ego.world_sin + y * ego.world_cos
            found[number, column, 2] = angle
