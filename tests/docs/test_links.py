import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def prose(page):
    return re.sub(r"(?ms)^```.*?^```$|^ {4}[^\n]*", "", page.read_text())


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve(page):
    for link in re.findall(r"\[[^\]]*\]\((?!\w+:)([\w./#-]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_tables_are_narrow(page):
    assert all(rule.count("|") - 1 <= 8 for rule in re.findall(r"(?m)^\|(?: :?-+:? \|)+$", prose(page)))


def test_pages_that_the_source_names_exist():
    sources = [*ROOT.glob("hpcpoly/**/*.py"), *ROOT.glob("scripts/**/*.py"), *ROOT.glob("slurm/*")]
    named = {name for source in sources for name in re.findall(r"docs/[\w/-]+\.md", source.read_text())}
    assert named and not [name for name in sorted(named) if not (ROOT / name).exists()]
