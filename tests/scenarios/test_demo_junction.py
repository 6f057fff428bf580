"""The demo's scan finds what was planted, from the files alone."""

import polars as pl

from closecall.scenarios.demo_junction import junction


def test_the_scan_finds_the_near_misses_and_nothing_else(run):
    code, out, _ = run("demo", "--scan", "demo")
    assert code == 0
    assert "Way out: brake" in out
    assert "Conflicts: 3." in out
    found = pl.read_csv("demo/found/conflicts.csv", infer_schema=False)
    pairs = {(row["evader"], frozenset((row["ego"], row["other"]))) for row in found.to_dicts()}
    assert pairs == {(pair[0], frozenset(pair)) for pair in junction().near_misses}
    assert "speed" not in pl.read_csv("demo/junction.csv").columns
