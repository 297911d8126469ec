"""The manual's table of default methods agrees with the code."""

import inspect
import re

import fgfilter as fg
from tests.pages import ROOT, read


def test_the_manual_gives_the_default_method_of_every_function():
    page = read(ROOT / "docs" / "choosing.md")
    section = page.split("## If you name no method")[1].split("\n## ")[0]
    listed = {}
    for names, method in re.findall(r'^\| (`.+?`) \| `"(\w+)"` \|', section, re.MULTILINE):
        listed |= dict.fromkeys(re.findall(r"`(\w+)`", names), method)

    # `compare` has no argument of its own, and hands its options to `fit`.
    assert listed.pop("compare") == listed["fit"]
    defaults = {}
    for name in fg.__all__:
        function = getattr(fg, name)
        if inspect.isfunction(function) or function is fg.Stream:
            method = inspect.signature(function).parameters.get("method")
            if method is not None:
                defaults[name] = method.default
    assert listed == defaults
