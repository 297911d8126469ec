"""The manual's code runs, prints what the manual says, and its links lead somewhere.

A page's Python blocks run in order, in one namespace and in an empty folder. A ``text`` block right
after one is what it prints. A block after ``<!-- not run: reason -->`` is only compiled.
"""

import re
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

EXAMPLE = re.compile(
    r"(?P<excuse>^<!-- not run: [^\n]+ -->\n+)?"
    r"^```python\n(?P<code>.*?)^```$"
    r"(\n+```text\n(?P<output>.*?)^```$)?",
    re.MULTILINE | re.DOTALL,
)
FENCE = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)


def pages(chosen):
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


def read(page):
    return page.read_text(encoding="utf-8")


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


@pages([page for page in PAGES if "```python" in read(page)])
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys, request):
    monkeypatch.chdir(tmp_path)
    request.addfinalizer(lambda: pyplot.close("all"))
    text, namespace = read(page), {"__name__": "__main__"}
    examples = list(EXAMPLE.finditer(text))
    assert len(examples) == text.count("```python")
    for example in examples:
        # The padding makes a traceback give the line of the page.
        padding = "\n" * text.count("\n", 0, example.start("code"))
        code = compile(padding + example["code"], str(page), "exec")
        if example["excuse"]:
            continue
        exec(code, namespace)
        printed = capsys.readouterr().out
        if example["output"] is not None:
            assert printed.split() == example["output"].split(), printed


@pages(PAGES)
def test_links_lead_to_files_and_headings_that_exist(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path), f"{path.name} has no heading {anchor!r}"


def test_the_readme_lists_every_page():
    linked = {path for path, _ in links(PAGES[0])}
    assert {page.resolve() for page in PAGES[1:]} <= linked
