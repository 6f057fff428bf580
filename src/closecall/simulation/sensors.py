"""The simulated sensors: they see everything, with independent Gaussian errors in each frame."""

import numpy as np

from closecall.world.scene import ObjectState, Scene

_FULL_SIZE = 4.5  # m: a shorter ego is a model car, whose sensors are as much finer
_EGO_SHARE = 0.3  # of the others' errors; a vehicle knows its own state better


def sensed(scene: Scene, noise: float, random: np.random.Generator) -> Scene:
    """`scene` with `noise` times the usual errors."""
    scale = min(scene._ego_state.length / _FULL_SIZE, 1.0)
    deviations = ObjectState(
        x=noise * 0.1 * scale,  # m
        y=noise * 0.1 * scale,
        heading=noise * 0.01,  # rad
        speed=noise * 0.15 * scale,  # m/s
        length=0.0,
        width=0.0,
        acceleration=noise * 0.3 * scale,  # m/s²
        yaw_rate=noise * 0.01,  # rad/s
        height=0.0,
    )
    errors = np.array(deviations)[:, None] * random.standard_normal(scene._states.shape)
    errors[:, scene.index(scene.ego)] *= _EGO_SHARE
    return scene._with(scene._states + errors)
