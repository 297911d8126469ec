"""Sphinx's settings. Neither building the site nor reading it uses the network."""

from __future__ import annotations

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer

import fgfilter

project, release = "fgfilter", fgfilter.__version__
copyright = "2026, the fgfilter contributors"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["_templates"]
default_role = "code"
# Quotation marks in a docstring are those of a Python string.
smartquotes = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

autodoc_typehints = "none"
# Some file systems take `forecast` and `Forecast` for one name.
autosummary_filename_map = {
    f"fgfilter.{name}": f"fgfilter.{name}-class"
    for name in ("Forecast", "Plan", "theory.Constants")
}
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True

html_theme = "furo"
html_title = f"fgfilter {release}"
html_show_sourcelink = html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"


def _write_math(writer: Any, node: nodes.Element) -> None:
    """Write a formula as MathML, which browsers draw without a script from elsewhere."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    """Register the writer of formulas, and show blocks of CSV as plain text."""
    app.add_lexer("csv", TextLexer)
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
