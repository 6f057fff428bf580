"""Multi-hypothesis criticality, after Sánchez Morales et al. 2019, whose sections the modules cite.

The stages, in order: `lanes` (IV-A), `hypotheses` and `trajectories` (IV-B), `collisions` (IV-C)
and `risk` (IV-D). `frame` runs them, `escapes` chooses the way out, and `assessment` is what the
caller sees. With uncertain states, `uncertainty`, `margins` and `chances` extend stages 2, 3 and 4.
`candidates` and `predictions` put the caller's trajectories in place of hypotheses.
docs/method.md leads from the paper's symbols to the code; tests/reference.py is a
plain, slow implementation to read beside it.
"""
