"""Check the CUDA back end against the CPU, and time both. This needs a GPU.

usage: python -m evaluation.validation.cuda [--small]

With --small and NUMBA_ENABLE_CUDASIM=1 it checks tiny scenes in Numba's simulator instead.
"""

import sys
from dataclasses import replace

import numpy as np

import closecall
from closecall import Scene, Settings, assess
from closecall.predict import Behaviour, Forecast
from closecall.scenarios.builder import straight_road
from evaluation.workloads import milliseconds, traffic

FEW = {"horizon": 1.0, "step": 0.05, "profiles": 3, "neighbour_lane_samples": 0}
SMALL = (
    Settings(sections=(0.5, 1.0), own_lane_samples=2, **FEW),
    Settings.driver().replace(
        own_lane_samples=1, drivers={"reaction_times": [0.2, 0.5], "braking_levels": [3, 8]}, **FEW
    ),
)


def mixed_scene():
    """A car ahead, one behind, a pedestrian and a wedge, and one that is out of reach."""
    return Scene(
        ego="ego",
        ids=["ahead", "far", "ego", "walker", "wedge", "behind"],
        types=["car", "car", "car", "pedestrian", "static", "car"],
        x=[9, 300, 0, 8, 14, -7],
        y=[0.3, 0, 0, -2.27, 2.2, 0],
        heading=[0, 0, 0, np.pi / 2, 0, 0],
        speed=[8, 0, 12, 1.2, 0, 13],
        outlines={"wedge": [(-2, 1), (2, -2), (2, 1)]},
        road=straight_road(1),
    )


def blurred(scene):
    return replace(scene, position_sd=0.2, speed_sd=0.3, heading_sd=0.02)


def forecast_for_mixed_scene():
    """The car ahead stops or drives on."""
    times = np.arange(9) / 2
    covariances = np.diag([0.3, 0.05, 0.001]) * times[:, None, None]
    behaviours = tuple(
        Behaviour(
            name=name,
            probability=0.5,
            poses=np.column_stack([x, 0.3 + 0 * x, 0 * x]),
            covariances=covariances,
        )
        for name, x in (("stop", 9 + 8 * np.minimum(times, 0.5)), ("go", 9 + 12 * times))
    )
    return {"ahead": Forecast(times=times, behaviours=behaviours)}


def compare(scene, settings, predictions=None):
    """Raise unless both back ends agree. A grazing contact may differ, with its probability."""
    cpu, gpu = (
        assess(scene, settings, backend=backend, predictions=predictions)
        for backend in ("cpu", "cuda")
    )
    np.testing.assert_allclose(gpu.criticality, cpu.criticality, atol=1e-3)
    np.testing.assert_allclose(list(gpu.shares.values()), list(cpu.shares.values()), atol=1e-3)
    np.testing.assert_allclose(gpu.time_to_impact or 0, cpu.time_to_impact or 0, atol=0.01)
    np.testing.assert_array_less(np.mean(abs(gpu.risks - cpu.risks) > 1e-4), 0.01)
    np.testing.assert_equal((gpu.contact, gpu.escape), (cpu.contact, cpu.escape))
    return cpu


def check_in_full():
    recordings = [closecall.load(f"scenario:{name}") for name in ("cut-in", "head-on-50", "wall")]
    scenes = [r.scene(time, "ego") for r in recordings for time in r.times("ego")[::-8]]
    alone = Scene(ego="a", ids=["a"], x=0, y=0, heading=0, speed=5)
    for settings in (Settings.published(), Settings.driver()):
        for scene in (mixed_scene(), alone, traffic(10).scene(0, "0"), *scenes):
            compare(scene, settings)
            compare(blurred(scene), settings)
        compare(mixed_scene(), settings, forecast_for_mixed_scene())


if __name__ == "__main__":
    try:
        if "--small" in sys.argv:
            print(*(compare(mixed_scene(), settings).criticality for settings in SMALL))
            print(compare(blurred(mixed_scene()), SMALL[0], forecast_for_mixed_scene()).criticality)
            sys.exit()
        check_in_full()
    except closecall.InputError as error:
        sys.exit(f"error: {error}")
    print("The GPU agrees with the CPU.")
    workload = traffic(10).scene(0, "0")
    for backend in ("cpu", "cuda"):
        times = milliseconds(lambda backend=backend: assess(workload, backend=backend))
        print(f"{backend}: median {np.median(times):.2f} ms, 99% {np.percentile(times, 99):.2f} ms")
