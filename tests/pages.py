"""Find and run the code in the manual's pages.

A page's Python blocks run in order, in one namespace. A ``text`` block right after one is what it
prints. A block after ``<!-- not run: reason -->`` is only compiled. After ``<!-- sampled -->``, the
numbers that it prints have Monte Carlo error, and need only be near those shown.
"""

import io
import math
import re
import shlex
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

from fgfilter.cli.main import main

ROOT = Path(__file__).parents[1]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))

_EXAMPLE = re.compile(
    r"(?P<excuse>^<!-- not run: [^\n]+ -->\n+)?"
    r"(?P<sampled>^<!-- sampled -->\n+)?"
    r"^```python\n(?P<code>.*?)^```$"
    r"(\n+```text\n(?P<output>.*?)^```$)?",
    re.MULTILINE | re.DOTALL,
)
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_SAMPLING_TOLERANCE = 0.15


def read(page: Path) -> str:
    return page.read_text(encoding="utf-8")


def run_examples(page: Path) -> Iterator[tuple[str, str | None]]:
    """Run each block in the current folder. Yield what it printed, and what the page shows."""
    text, namespace = read(page), {"__name__": "__main__"}
    examples = list(_EXAMPLE.finditer(text))
    assert len(examples) == text.count("```python")
    for example in examples:
        # The padding makes a traceback give the line of the page.
        padding = "\n" * text.count("\n", 0, example.start("code"))
        code = compile(padding + example["code"], str(page), "exec")
        if not example["excuse"]:
            with redirect_stdout(io.StringIO()) as printed:
                exec(code, namespace)
            shown = example["output"]
            if example["sampled"]:
                shown = _allowing_for_sampling(shown, printed.getvalue())
            yield printed.getvalue(), shown


def _allowing_for_sampling(shown: str, printed: str) -> str:
    """Return what a page shows, with each number as it was printed if the two are near."""
    printed_numbers = iter(_NUMBER.findall(printed))

    def matched(number: re.Match) -> str:
        other = next(printed_numbers, number[0])
        near = math.isclose(float(other), float(number[0]), rel_tol=_SAMPLING_TOLERANCE)
        return other if near else number[0]

    return _NUMBER.sub(matched, shown)


def run_commands(page: Path) -> None:
    """Run the ``fgfilter`` commands of a page's ``sh`` blocks, in the current folder."""
    for block in re.findall(r"^```sh\n(.*?)^```$", read(page), re.MULTILINE | re.DOTALL):
        for arguments in re.findall(r"^fgfilter (.+)$", block, re.MULTILINE):
            assert main(shlex.split(arguments)) == 0, arguments


def pictures(page: Path) -> list[str]:
    """Return the names of the pictures that a page shows."""
    return re.findall(r"!\[[^\]]*\]\(([^)\s]+)\)", read(page))
