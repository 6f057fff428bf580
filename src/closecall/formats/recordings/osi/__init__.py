"""ASAM OSI traces of ground truth or sensor views, as `.osi` or `.mcap`, through betterosi."""
