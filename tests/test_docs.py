"""The manual stays true."""

import re
from pathlib import Path

import pytest

from closecall import Settings, measures

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "closecall"
PAGES = {path.name: path for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}


def text(page):
    return PAGES[page].read_text("utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in text(p) and p != "service.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", text(page), re.S)
    assert blocks
    exec("\n".join(blocks), {"__name__": "__main__"})


def test_links_lead_somewhere():
    for page, path in PAGES.items():
        for target in re.findall(r"\]\(([^)#]+)", text(page)):
            assert (path.parent / target).exists(), (page, target)


def test_every_setting_is_listed_with_its_default():
    rows = re.findall(r"^\| `(\w+)` \| ([^|]+) \|", text("settings.md"), re.M)
    published, driver = Settings.published().model_dump(), Settings.driver().model_dump()
    for table in (
        published,
        published["weights"],
        driver["drivers"],
        published["measures"],
        published["reach"],
        published["supervisor"],
    ):
        for name, value in table.items():
            if isinstance(value, int | float):
                assert any(row == name and cell.split()[0] == f"{value:g}" for row, cell in rows), (
                    name
                )


def test_every_measure_is_defined():
    defined = re.findall(
        r"^\| `(\w+)` \|.*\| (?:low|high|above 1|below 0) \|", text("measures.md"), re.M
    )
    assert sorted(defined) == sorted(measures.NAMES)


@pytest.mark.parametrize("page", ["development.md", "method.md"])
def test_the_modules_that_guide_a_reader_exist(page):
    paths = re.findall(r"`([\w/]+\.py)`", text(page))
    assert paths
    missing = [p for p in paths if not any((top / p).exists() for top in (ROOT, SOURCE))]
    assert not missing


def test_the_papers_symbols_lead_to_functions():
    rows = re.findall(r"\| `(\w+)` \| `([\w/]+\.py)` \|", text("method.md"))
    assert rows
    for function, module in rows:
        assert f"def {function}(" in (SOURCE / module).read_text("utf-8"), function
