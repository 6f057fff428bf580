"""Weighting other vehicles' hypotheses by a predictor's probabilities of their lane changes."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from closecall.arrays import Floats, Records
from closecall.compiled.jit import kernel
from closecall.compiled.pack import WIDTH
from closecall.errors import InputError
from closecall.risk.criticality.inputs.kernel_parameters import VEHICLE
from closecall.world.scene import Scene

LaneChanges: TypeAlias = Mapping[str, tuple[float, float]]  # by id: to the left, and to the right


def lane_probabilities(scene: Scene, lane_changes: LaneChanges) -> Floats:
    """(objects, 2, 3): the probabilities of the right, own and left lane; then room for sums."""
    lanes = np.zeros((len(scene.ids), 2, 3))
    for name, (left, right) in lane_changes.items():
        if not (left >= 0 and right >= 0 and left + right <= 1 + 1e-9):
            raise InputError(f"{name!r}: give two probabilities that add up to 1 at most")
        lanes[scene.index(name), 0] = right, max(1 - left - right, 1e-9), left
    return lanes


@kernel
def weight_by_lane(
    bodies: Records, params_array: Records, routes: Records, packs: Records, lanes: Floats
) -> None:
    """Give the hypotheses that end in each lane its probability, among the lanes that there are."""
    last = params_array[0].sections - 1
    for scaling in (False, True):
        for pack in packs:
            body, wanted, sums = bodies[pack.body], lanes[pack.body, 0], lanes[pack.body, 1]
            if body.role != VEHICLE or wanted[1] == 0:
                continue
            offered = (
                wanted[0] * (sums[0] > 0) + wanted[1] * (sums[1] > 0) + wanted[2] * (sums[2] > 0)
            )
            for slot in range(WIDTH):
                route = routes[body.first_route + np.int64(pack.route[slot])]
                lane = 1 + np.int64(route.lane[last, np.int64(pack.target[slot])])
                if not scaling:
                    sums[lane] += pack.probability[slot]
                elif sums[lane] > 0 and offered > 0:
                    pack.probability[slot] *= wanted[lane] / offered / sums[lane]
