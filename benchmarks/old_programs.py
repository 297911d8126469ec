"""Run each release's own examples under that release and under this checkout, and compare them.

The programs are the Python blocks of the README and the manual, and the scripts in ``examples``,
all taken out of git. Each must still run, and print what it printed. Only a block that leaves a
choice to fgfilter, or that uses the result of one, may print something else: its differences are
shown, and do not count. The exit status is 1 if any other block differs.

What the releases print is cached. London needs the folder of real data that FGFILTER_DATA names.
"""

from __future__ import annotations

import argparse
import ast
import difflib
import io
import json
import math
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
RELEASES = ("29a10db", "be4e8f0")

_FENCED = re.compile(
    r"(?P<excuse>^<!-- not run: [^\n]+ -->\n+)?^```python\n(?P<code>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)
_CHOSEN_BY_US = re.compile(r'(?:method|season)="auto"|memory=True')
_DEFAULT_STARTS = "default starts"
_DURATION = re.compile(r"\b\d[\d.,]* (?:ms|s|seconds?)\b")
# The experiment "speed" prints only times, and "london" trains a neural network.
_EXPERIMENTS = ("graphs", "accuracy", "estimation", "bias")

_NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?)")
_ROUNDING = 1e-9
"""The relative difference that summing in another order may make to a printed number."""

_SUPERSEDED = {
    # A numerical M-step at a kink. Rounding moves its end in the fifth digit.
    ("29a10db", "README.md:41"): ("0.569826811328328", "0.5698411069040056"),
    # The planner finds a cheaper order for the same correction.
    ("be4e8f0", "docs/tutorials/neighbourhoods.md:54"): ("4,100", "4,000"),
}
"""For a release and a block, a text that it printed, and what is printed there now."""


class Block(NamedTuple):
    """Some code, where it stands, and the choice that it leaves to fgfilter, if any."""

    place: str
    code: str
    choice: str


class Outcome(NamedTuple):
    """What a block printed, the error that stopped it, and why it may print something else."""

    place: str
    printed: str
    error: str
    choice: str


def programs(tree: Path) -> dict[str, list[Block]]:
    """Return a release's programs by name. The blocks of one program share a namespace."""
    pages = [tree / "README.md", *sorted((tree / "docs").rglob("*.md"))]
    blocks_of = {}
    for page in pages:
        name = page.relative_to(tree).as_posix()
        blocks_of[name] = list(_blocks(name, page.read_text(encoding="utf-8")))

    for script in ("appliances", "outbreak"):
        name = f"examples/{script}.py"
        choice = _choice_in((tree / name).read_text(encoding="utf-8"))
        blocks_of[name] = [Block(name, _call_of_main(script, []), choice)]
    for experiment in _EXPERIMENTS:
        name = f"examples/paper/{experiment}.py"
        code = _call_of_main("paper.__main__", ["--quick", "--only", experiment])
        blocks_of[name] = [Block(name, code, "")]
    if data := os.environ.get("FGFILTER_DATA"):
        name = "examples/london.py"
        code = _call_of_main("london", ["--oyster", str(Path(data, "london").resolve())])
        blocks_of[name] = [Block(name, code, _DEFAULT_STARTS)]
    return {name: blocks for name, blocks in blocks_of.items() if blocks}


def _blocks(name: str, text: str) -> Iterator[Block]:
    for match in _FENCED.finditer(text):
        if not match["excuse"]:
            line = text.count("\n", 0, match.start()) + 1
            yield Block(f"{name}:{line}", match["code"], _choice_in(match["code"]))


def _choice_in(code: str) -> str:
    match = _CHOSEN_BY_US.search(code)
    return match[0] if match else ""


def _call_of_main(module: str, arguments: list[str]) -> str:
    return f"from examples.{module} import main\nmain({arguments!r})"


def _has_unset_parameters(G: Any) -> bool:
    for _, attributes in G.nodes(data=True):
        if "emission" in attributes:
            values = list(getattr(attributes["emission"], "parameters", {}).values())
        else:
            transition = attributes.get("transition")
            values = [getattr(transition, "matrix", transition)]
        if any(value is None for value in values):
            return True
    return False


def _watch_fit() -> list[str]:
    """Return a list that grows whenever `fit` is left to choose its starts."""
    import fgfilter as fg

    choices = []
    fit = fg.fit

    def watched(G: Any, *arguments: Any, **settings: Any) -> Any:
        result = fit(G, *arguments, **settings)
        if _has_unset_parameters(G) or settings.get("restarts", 1) > 1:
            choices.append(_DEFAULT_STARTS)
        return result

    vars(fg)["fit"] = watched
    return choices


def _names(code: str, context: type[ast.expr_context]) -> set[str]:
    """Return the names that some code reads (`ast.Load`) or assigns (`ast.Store`)."""
    names = (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name))
    return {node.id for node in names if isinstance(node.ctx, context)}


def _run(blocks: list[Block], choices: list[str]) -> Iterator[Outcome]:
    """Run a program's blocks in order, and follow each choice into the names that it affects."""
    namespace = {"__name__": "__main__"}
    choice_behind: dict[str, str] = {}
    for block in blocks:
        choices.clear()
        error = ""
        with redirect_stdout(io.StringIO()) as printed:
            try:
                exec(compile(block.code, block.place, "exec"), namespace)
            except (Exception, SystemExit):
                error = traceback.format_exc(limit=-3)

        read = sorted(_names(block.code, ast.Load))
        inherited = [choice_behind.get(name, "") for name in read]
        choice = next(filter(None, [block.choice, *choices, *inherited]), "")
        choice_behind.update(dict.fromkeys(_names(block.code, ast.Store), choice))
        yield Outcome(block.place, _DURATION.sub("(time)", printed.getvalue()), error, choice)


def serve(package_folder: str, tree: str, results: str, *names: str) -> None:
    """Run some programs of the release in `tree`, with the fgfilter in `package_folder`."""
    sys.path[:0] = [package_folder]
    import fgfilter

    assert Path(fgfilter.__file__).parents[1] == Path(package_folder)
    from matplotlib import pyplot

    sys.path[:0] = [tree]  # For the release's own `examples`.
    choices = _watch_fit()
    blocks_of = programs(Path(tree))
    outcomes = {}
    for name in names:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            outcomes[name] = list(_run(blocks_of[name], choices))
        pyplot.close("all")
    Path(results).write_text(json.dumps(outcomes))


def outcomes_under(package_folder: Path, tree: Path, names: list[str]) -> dict[str, Any]:
    """Run some programs in a process of their own, and return each one's outcomes as lists."""
    environment = os.environ | {
        "MPLBACKEND": "Agg",
        "PYTHONHASHSEED": "0",
        "PYTHONPATH": str(package_folder),  # For the workers of a cluster.
        "PYTHONWARNINGS": "ignore",
    }
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder, "outcomes.json")
        arguments = [str(package_folder), str(tree), str(results), *names]
        command = [sys.executable, "-P", __file__, "--serve", *arguments]
        subprocess.run(command, env=environment, check=True)
        return dict(json.loads(results.read_text()))


def _extracted(release: str, cache: Path) -> Path:
    """Return the folder of a release's files. It is kept, and with it the compiled kernels."""
    tree = cache / release
    if not tree.exists():
        archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as file:
            file.extractall(tree, filter="data")
    return tree


def _released_outcomes(tree: Path, names: list[str]) -> dict[str, Any]:
    """Return what a release makes of its own programs, running only those not yet cached."""
    libraries = "-".join(version(name) for name in ("numpy", "pandas", "scipy", "networkx"))
    path = tree.with_name(f"{tree.name}-{libraries}.json")
    outcomes = json.loads(path.read_text()) if path.exists() else {}
    if missing := [name for name in names if name not in outcomes]:
        outcomes |= outcomes_under(tree, tree, missing)
        path.write_text(json.dumps(outcomes))
    return outcomes


def _agree(first: str, second: str) -> bool:
    """Return whether two outputs have the same text, and the same numbers up to rounding."""
    # Splitting leaves text at the even positions and numbers at the odd ones.
    pieces = _NUMBER.split(first)
    others = _NUMBER.split(second)
    if pieces[::2] != others[::2]:
        return False
    numbers = zip(pieces[1::2], others[1::2], strict=True)
    return all(math.isclose(float(a), float(b), rel_tol=_ROUNDING) for a, b in numbers)


def verdict(release: str, then: Outcome, now: Outcome) -> tuple[str, str]:
    """Return "same", "allowed" or "broken", and what to show for it."""
    if then.error:
        return "broken", f"It fails under its own release:\n{then.error}"
    if now.error:
        return "broken", now.error
    if _agree(then.printed, now.printed):
        return "same", ""
    lines = then.printed.splitlines(), now.printed.splitlines()
    difference = "\n".join(difflib.unified_diff(*lines, release, "now", n=0, lineterm=""))
    superseded = _SUPERSEDED.get((release, then.place))
    if superseded and _agree(then.printed.replace(*superseded), now.printed):
        return "allowed", f"(a known difference)\n{difference}"
    if then.choice:
        return "allowed", f"({then.choice})\n{difference}"
    return "broken", difference


def compare(release: str, cache: Path, only: list[str]) -> bool:
    """Print how a release's programs fare under this checkout, and return whether all pass."""
    tree = _extracted(release, cache)
    names = [name for name in programs(tree) if any(part in name for part in only)]
    released = _released_outcomes(tree, names)
    current = outcomes_under(ROOT, tree, names)

    tally = {"same": 0, "allowed": 0, "broken": 0}
    for name in names:
        for then, now in zip(released[name], current[name], strict=True):
            kind, details = verdict(release, Outcome(*then), Outcome(*now))
            tally[kind] += 1
            if details:
                print(f"{kind}: {release} {Outcome(*then).place} {details}\n")
    counts = ", ".join(f"{count} {kind}" for kind, count in tally.items())
    print(f"{release}, blocks of {len(names)} programs: {counts}\n", flush=True)
    return bool(names) and not tally["broken"]


def main() -> int:
    """Compare the releases that the command line asks for."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.old_programs", description=__doc__)
    add = parser.add_argument
    add("--releases", nargs="+", choices=RELEASES, default=RELEASES)
    add("--only", nargs="+", default=[""], metavar="TEXT", help="programs with this in their path")
    add("--cache", type=Path, default=ROOT / "output" / "releases", help="(%(default)s)")
    add("--serve", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve(*options.serve)
        return 0
    cache = options.cache.resolve()
    passed = [compare(release, cache, options.only) for release in options.releases]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
