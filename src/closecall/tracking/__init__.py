"""Better states from a tracker's output: filtering, smoothing and repair. See docs/tracking.md.

`estimation` runs the steps: `jumps` and `association` decide which samples belong to whom,
`attributes` settles type and size, `noise` measures the noise, `kalman` estimates the motion, and
`heading` the orientation. `repairs` reports what changed.
"""
