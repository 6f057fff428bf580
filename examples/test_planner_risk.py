"""A check for a planner's own test suite, which fails when a run becomes too critical.

usage: pytest examples/test_planner_risk.py
"""

import closecall
from sampling_planner import drive

LIMIT = 0.5  # docs/validation.md says how often ordinary traffic reaches it


def check_criticality(scenes, limit=LIMIT):
    worst = max(map(closecall.assess, scenes), key=lambda result: result.criticality)
    assert worst.criticality < limit, (
        f"at {worst.scene.time:.1f} s the criticality is {worst.criticality:.2f}, because of "
        f"{worst.threat!r}; the best escape is to {worst.escape}"
    )


def test_the_planner_passes_a_broken_down_van_calmly():
    check_criticality(drive())
