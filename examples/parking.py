"""Parallel parking, in a gap 1.3 m longer than the car.

usage: python examples/parking.py    (writes parking.png)
"""

import closecall
from closecall.plan import ParkingCase, paced, park


def box(left, bottom, right, top):
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


CASE = ParkingCase(
    start=(-6, 3, 0),
    goal=(1.55, 0, 0),
    obstacles=(box(-5, -1, 0, 1), box(6, -1, 11, 1), box(-9, -2, 15, -1.3), box(-9, 6, 15, 6.5)),
)

if __name__ == "__main__":
    plan = paced(park(CASE), top_speed=2)
    print(f"{plan.length:.1f} m in {plan.times[-1]:.0f} s")
    closecall.plot_plan(plan, "parking.png", CASE)
