"""Ask a running `closecall serve` about a car that has broken down in the lane ahead.

usage: python examples/client.py [PORT]
"""

import sys

import closecall

dividers = [[(0, y), (40, y), (80, y)] for y in (5.25, 1.75, -1.75)]  # from left to right

with closecall.Client(port=int(sys.argv[1]) if sys.argv[1:] else 9090) as client:
    print(client.health())
    for distance in (70, 55, 40):
        scene = closecall.Scene(
            ego="me",
            ids=["me", "broken down"],
            types=["car", "static"],
            x=[0, distance],
            y=0,
            heading=0,
            speed=[30, 0],
        )
        reply = client.assess(scene, dividers)
        x, y, _ = reply.escape_poses[-1]
        print(f"{distance} m: {reply.criticality:.2f}; {reply.escape}, to ({x:.0f}, {y:.1f})")
