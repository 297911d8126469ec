"""Labels, places and arrows inside the graphics of yEd and yFiles."""

from __future__ import annotations

import html
import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ...graphs.positions import Point, as_point

_LABELS = ("nodelabel", "edgelabel", "label", "label.text")
_BOXES = ("geometry", "rectd")
_HTML_BREAK = re.compile(r"<(?:br|/?p|/?div)\b[^<>]*>", re.IGNORECASE)
_HTML_TAG = re.compile(r"<[^<>]*>")


class Drawing(NamedTuple):
    """What is drawn for a node or an edge. `centre` has y upwards, as a plot does."""

    label: str = ""
    centre: Point | None = None
    arrowless: bool = False


def read_drawing(data: Element, known: Drawing) -> Drawing:
    """Add what one ``<data>`` element draws to `known`. Tags are lower case, with no prefix."""
    label, centre, arrowless = known
    for element in _shown(data).iter():
        if element.tag in _LABELS:
            label = label or _label(element)
        elif element.tag in _BOXES:
            centre = centre or _centre(element)
        elif element.tag == "arrows":
            arrowless = element.get("source", "none") == element.get("target", "none") == "none"
    return Drawing(label, centre, arrowless)


def _shown(data: Element) -> Element:
    """Return the look in use: a group has one for when it is open, and one for when closed."""
    looks = next(data.iter("realizers"), None)
    if looks is None:
        return data
    active = looks.get("active", "0")
    return next((look for number, look in enumerate(looks) if str(number) == active), data)


def _label(element: Element) -> str:
    pieces = [element.get("Text"), element.text, *(child.tail for child in element)]
    text = "".join(filter(None, pieces)).strip()
    if text[:6].lower() != "<html>":
        return text
    return " ".join(html.unescape(_HTML_TAG.sub("", _HTML_BREAK.sub(" ", text))).split())


def _centre(element: Element) -> Point | None:
    box = {name.lower(): value for name, value in element.items()}
    corner = as_point((box.get("x"), box.get("y")))
    if corner is None:
        return None
    width, height = as_point((box.get("width"), box.get("height"))) or (0.0, 0.0)
    return as_point((corner[0] + width / 2, 0.0 - corner[1] - height / 2))
