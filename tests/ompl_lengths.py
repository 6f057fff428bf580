"""OMPL's shortest lengths, in a process of their own: its bindings print pages of leaks on exit."""

import json
import subprocess
import sys


def by_ompl(space, radius, pairs):
    """For each pair of poses, in the state space of that name."""
    asked = json.dumps([space, radius, pairs])
    done = subprocess.run([sys.executable, __file__], input=asked, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def _length(space, poses):
    states = [space.allocState() for _ in poses]
    for state, (x, y, heading) in zip(states, poses, strict=True):
        state.setX(x)
        state.setY(y)
        state.setYaw(heading)
    return space.distance(*states)


if __name__ == "__main__":
    from ompl import base

    name, radius, pairs = json.load(sys.stdin)
    space = getattr(base, name)(radius)
    print(json.dumps([_length(space, poses) for poses in pairs]))
