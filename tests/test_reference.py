"""Every public name has an entry in the reference, and its docstring stands alone."""

import inspect
import re
from operator import attrgetter
from pathlib import Path

import pytest

import fgfilter as fg

ROOT = Path(__file__).parents[1]
NAMES = [name for name in fg.__all__ if not inspect.ismodule(getattr(fg, name))]
NAMES += [f"{home}.{name}" for home in ("plot", "theory") for name in getattr(fg, home).__all__]
RESULTS = {
    "Constants",
    "Diagnosis",
    "FitResult",
    "Forecast",
    "Plan",
    "Posterior",
    "PreparedModel",
    "Simulation",
    "Summary",
}


def sections(documented):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(documented), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def entries(documented, section):
    heads = re.findall(r"^(\S.*?)(?: :.*)?$", sections(documented).get(section, ""), re.MULTILINE)
    return [name.lstrip("*\\") for head in heads for name in head.split(", ")]


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


def test_the_reference_lists_each_public_name_once():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert sorted(re.findall(r"^   ~?fgfilter\.(\S+)$", page, re.MULTILINE)) == sorted(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_stands_alone(name):
    public = attrgetter(name)(fg)
    found = sections(public)
    assert ">>>" in found["Examples"]
    assert entries(public, "See Also")
    for other in entries(public, "See Also"):
        if other.startswith("fgfilter."):
            attrgetter(other.removeprefix("fgfilter."))(fg)
    assert not re.search(r"\b[Aa]s for `", inspect.getdoc(public))
    if inspect.isfunction(public):
        assert "Returns" in found or inspect.signature(public).return_annotation == "None"
    elif issubclass(public, Exception) or public.__name__ in RESULTS:
        return
    assert entries(public, "Parameters") == arguments(public)


@pytest.mark.parametrize("name", [name for name in NAMES if name.split(".")[-1][0].isupper()])
def test_every_member_of_a_class_is_described(name):
    kind = attrgetter(name)(fg)
    described = entries(kind, "Parameters") + entries(kind, "Attributes")
    if issubclass(kind, fg.Emission):
        described += entries(fg.Emission, "Attributes")
    for member in set(dir(kind)) - {*dir(Exception), *dir(tuple)}:
        if member.startswith("_"):
            continue
        if inspect.isfunction(method := getattr(kind, member)):
            assert set(arguments(method)) <= set(entries(method, "Parameters")), member
            assert "Returns" in sections(method), member
        else:
            assert member in described


def test_the_version_is_the_same_everywhere():
    assert f'\nversion = "{fg.__version__}"\n' in (ROOT / "pyproject.toml").read_text("utf-8")
    assert f"\nversion: {fg.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
