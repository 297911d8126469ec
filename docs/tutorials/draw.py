"""Remake the tutorials' pictures by running their code: ``python -m docs.tutorials.draw``.

The picture of a web page is a screenshot of the file of the same name, and needs Chromium.
"""

from __future__ import annotations

import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
from PIL import Image

from tests.browser import chromium
from tests.pages import TUTORIALS, pictures, run_commands, run_examples


def screenshot(web_page: Path, picture: Path) -> None:
    """Save the top of a local web page as a picture."""
    if (browser := chromium("--window-size=1000,1180", "--hide-scrollbars")) is None:
        sys.exit(f"{picture.name} needs Chromium and chromedriver.")
    with browser:
        browser.get(web_page.resolve().as_uri())
        browser.save_screenshot(str(picture))


def draw(page: Path) -> None:
    """Run a tutorial in an empty folder, and put the pictures that it shows beside it."""
    with TemporaryDirectory() as folder, chdir(folder):
        for printed, _ in run_examples(page):
            print(printed, end="")
        run_commands(page)
        for picture in map(Path, pictures(page)):
            if (web_page := picture.with_suffix(".html")).exists():
                screenshot(web_page, picture)
            with Image.open(picture) as image:
                # A palette makes the file about a third of the size.
                palette = image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
                palette.save(page.parent / picture, optimize=True)


if __name__ == "__main__":
    matplotlib.use("Agg")
    for tutorial in TUTORIALS:
        draw(tutorial)
