"""Each guide works from top to bottom, in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest

GUIDES = sorted((Path(__file__).parents[1] / "docs" / "guides").glob("*.md"))

OUTCOMES = {  # of the Python steps, on the guides' own files
    "near-misses": lambda names: names["conflicts"]["evidence"].to_list() == ["evasion"] * 3,
    "planner": lambda names: (
        not (names["passed"] or names["risk"]["contact"].any())
        and names["scored"].risks[0] > names["scored"].risks[1]
    ),
    "supervisor": lambda names: "automation" in names["states"],
}


@pytest.mark.parametrize("guide", GUIDES, ids=lambda path: path.stem)
def test_the_guide_can_be_followed(guide, run):
    text, names = guide.read_text("utf-8"), {}
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (guide.parent / target).exists(), target
    blocks = re.findall(r"```(sh|python)\n(.*?)```", text, re.S)
    assert blocks
    for language, block in blocks:
        if language == "python":
            exec(block, names)
            continue
        for line in block.splitlines():
            program, *arguments = shlex.split(line, comments=True)
            code, _, messages = run(*arguments)
            assert (program, code) == ("closecall", 0), (line, messages)
    assert OUTCOMES[guide.stem](names)
