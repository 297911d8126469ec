"""Remake the tutorials' pictures by running their code: ``python -m docs.tutorials.draw``.

The picture of a web page is a screenshot of the file of the same name, and needs Chromium.
"""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
from PIL import Image
from selenium import webdriver

from tests.pages import TUTORIALS, pictures, run_commands, run_examples


def screenshot(web_page: Path, picture: Path) -> None:
    """Save the top of a local web page as a picture."""
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (binary and (driver := shutil.which("chromedriver"))):
        sys.exit(f"{picture.name} needs Chromium and chromedriver.")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in (
        "--headless=new",
        "--window-size=1000,1080",
        "--hide-scrollbars",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--disable-component-update",
    ):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        # Chromium does not start as root otherwise.
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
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
