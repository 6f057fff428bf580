"""How a CPU iterates (section V of the paper): SIMD packs of hypotheses, shared among threads."""
