"""Multi-hypothesis criticality, after Sánchez Morales et al. 2019.

The stages, in order: `lanes`, `hypotheses` and `trajectories`, `collisions`, `risk`.
`engine` runs them, and `assessment` is what the caller sees.
"""
