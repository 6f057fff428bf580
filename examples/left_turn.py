"""An oncoming car turns left across the host's path. The host waits, and then goes on.

usage: python examples/left_turn.py

As in section 5.2 of Aoude et al., the errant vehicle gets a new tree every 2 s.
"""

import dataclasses

import numpy as np

import closecall

LIMITS = {"horizon": 5.0, "top_speed": 0.5, "acceleration": 0.5, "verge": 0.1, "host_verge": 0.02}
GOAL, SPEED = (0.4, 2.0), 0.5
CYCLE, RENEWAL = 0.5, 2.0  # s between plans, and between trees


def drive(seed=0):
    """Yields each scene, with the plan that the host then follows."""
    recording = closecall.load("scenario:left-turn-across-path")
    settings = closecall.Settings(reach=LIMITS | {"seed": seed})
    scene = recording.scene(0, "ego")
    while True:
        if scene.time % RENEWAL == 0:
            threat = closecall.assess_threat(scene, "errant", settings=settings)
        plan = closecall.plan.closed_loop_rrt(scene, GOAL, threat, SPEED)
        yield scene, plan
        if np.hypot(*(plan.path[0, :2] - GOAL)) < 0.3 or scene.time + CYCLE > recording.duration:
            return
        later, step = recording.scene(scene.time + CYCLE, "ego"), plan.times.searchsorted(CYCLE)
        host = zip(
            ("x", "y", "heading", "speed"), (*plan.path[step], plan.speeds[step]), strict=True
        )
        is_host = np.array(later.ids) == "ego"
        scene = dataclasses.replace(
            later, **{name: np.where(is_host, value, getattr(later, name)) for name, value in host}
        )


if __name__ == "__main__":
    for scene, plan in drive():
        x, y, _ = plan.path[0]
        print(
            f"{scene.time:4.1f} s  ({x:5.2f}, {y:5.2f})  {plan.speeds[0]:.2f} m/s ",
            plan.reason or "",
        )
