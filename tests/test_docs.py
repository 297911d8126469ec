"""The manual's code runs, prints what the manual says, and its links lead somewhere."""

import re

import pytest
from matplotlib import pyplot

from tests.pages import ROOT, TUTORIALS, pictures, read, run_commands, run_examples

WRITTEN = [page for page in (ROOT / "docs").rglob("*.md") if page.parent.name != "generated"]
PAGES = [ROOT / "README.md", *sorted(WRITTEN)]

FENCE = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)


def pages(chosen):
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


def links(page):
    """Return the file and the heading of each link that stays within the project."""
    prose = re.sub(r"`[^`]*`", "", FENCE.sub("", read(page)))
    targets = [target.partition("#") for target in re.findall(r"\]\(([^)\s]+)\)", prose)]
    return [
        ((page.parent / path).resolve() if path else page, anchor)
        for path, _, anchor in targets
        if "://" not in path
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    pyplot.close("all")


def check_examples(page):
    for printed, shown in run_examples(page):
        assert shown is None or printed.split() == shown.split(), printed


@pages([page for page in PAGES if "```python" in read(page) and page not in TUTORIALS])
def test_examples_run_and_print_what_the_page_shows(page, empty_folder):
    check_examples(page)


@pages(TUTORIALS)
def test_a_tutorial_prints_and_draws_what_it_shows(page, empty_folder):
    check_examples(page)
    run_commands(page)
    # The picture of a web page is a screenshot, under the same name.
    written = [path for path in empty_folder.iterdir() if path.suffix in {".png", ".html"}]
    assert {path.with_suffix(".png").name for path in written} == set(pictures(page))


def test_each_picture_beside_the_tutorials_is_shown_once():
    kept = [path.name for path in TUTORIALS[0].parent.glob("*.png")]
    assert sorted(kept) == sorted(name for page in TUTORIALS for name in pictures(page))


@pages(PAGES)
def test_links_lead_to_files_and_headings_that_exist(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path), f"{path.name} has no heading {anchor!r}"


def test_the_readme_lists_every_page():
    linked = {path for path, _ in links(PAGES[0])}
    assert {page.resolve() for page in PAGES[1:]} <= linked
