"""Where the public data is, for tests, fitting and benchmarks. None of it is in this project."""

import os
from pathlib import Path

DATA = Path(os.environ.get("CLOSECALL_DATA", Path(__file__).parents[2] / "shared" / "data"))


def ngsim_scenes():
    """The CommonRoad scenes made from NGSIM recordings, in a fixed order."""
    return sorted((DATA / "ngsim" / "scenes").glob("*.xml.gz"))
