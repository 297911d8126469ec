"""What the writer and the reader of saved models agree on. ``docs/saving.md`` describes it.

Files that users keep depend on every name here. Add to them under a new `VERSION`, and never change
or remove one.
"""

from __future__ import annotations

import re

from ...emissions.registry import saved_forms

FORMAT = "fgfilter-model"
VERSION = 3

MOST_BYTES = 256 * 2**20
"""The size of a file, and also of all its arrays once they are loaded."""
MOST_BRACKETS = 20_000_000
"""Each list or object costs some thirty times more memory than its brackets do in the file."""
MOST_VALUES = 50_000_000
"""The items of one shared value, with its references written out."""
DEEPEST = 50
"""How many levels of values may be nested."""

FAMILIES = saved_forms()
EMISSIONS = tuple(family for family, _ in FAMILIES.values())

DTYPE = re.compile(
    r"bool|object|u?int(8|16|32|64)|float(16|32|64)|complex(64|128)|[US]\d{1,8}"
    r"|(datetime|timedelta)64(\[\d{0,9}[A-Za-z]{1,2}\])?"
)
