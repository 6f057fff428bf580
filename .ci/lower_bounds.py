"""Print each dependency at its lower bound, with those of the extras that need no GPU."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
requirements = project["dependencies"]
for extra, more in project["optional-dependencies"].items():
    if extra not in ("cuda", "dev"):
        requirements += more
for requirement in requirements:
    bounded = re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if not bounded:
        raise SystemExit(f"{requirement} has no lower bound")
    print("==".join(bounded.groups()))
