"""What counts as a conflict, judged after the fact. docs/conflicts.md gives the rules.

`search` puts it together. `driven` holds the tracks as they were really driven. On them,
`collisions`, `close_passes` and `evasions` each find one sort of candidate, and reject the
tracking faults among them. The criticality engine then rates what is left.
"""
