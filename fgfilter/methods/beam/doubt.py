"""How likely a beam is to have dropped the true state, and the warning that says so.

A beam that prunes a share of a row's weight drops the truth with that chance. Its later rows may
then prune little and look sure of themselves, so each row's risk is carried forward for as long as
the chains remember their states. The `risk` is minus the logarithm of the chance of being on track.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ...data.observations import Observations
from ...errors import warn

TOO_RISKY = math.log(2)
"""The risk at which the beam is as likely to have lost the track as not."""

WARNINGS = "The beam (lost|has probably lost) the track"
"""A pattern for the start of both warnings."""

_LONGEST_MEMORY = 0.98
"""The most that one chain remembers. Even if it never moves, the risk fades in the end."""

_MOST_PRUNED = 1 - 1e-6


def persistence(matrices: Sequence[np.ndarray]) -> float:
    """Return the share of the risk that outlasts one move of the chains."""
    # This is the mean of a matrix's eigenvalues other than 1.
    shares = [(np.trace(matrix) - 1) / (len(matrix) - 1) for matrix in matrices if len(matrix) > 1]
    remembered = min(float(np.abs(shares or [0.0]).mean()), _LONGEST_MEMORY)
    # The track is regained only when all the wrong chains are put right, which takes longer among
    # many. The square root is a rule of thumb: between one chain's time, and all of them in turn.
    return remembered ** (1 / math.sqrt(max(len(shares), 1)))


def added_risk(pruned: float) -> float:
    """Return the risk of dropping this share of a row's weight."""
    return -math.log1p(-min(pruned, _MOST_PRUNED))


def risks(pruned: np.ndarray, carried: float) -> np.ndarray:
    """Return the risk (T,) at each row from the start, given the chains' `persistence`."""
    added = map(added_risk, pruned.tolist())
    return np.array(list(accumulate(added, lambda before, new: carried * before + new)))


def warn_of_restarts(rows: Observations, restarted: Sequence[bool]) -> None:
    """Warn of the rows that no kept state could explain."""
    warn(
        f"The beam lost the track in {_named(rows, restarted)}: none of its states led to the "
        "observation, so it searched afresh. The states around there are less certain than they "
        "look. Raise `width`, or check those values."
    )


def warn_of_risk(rows: Observations, risky: Sequence[bool]) -> None:
    """Warn of the rows at which the true state has probably been dropped."""
    warn(
        f"The beam has probably lost the track in {_named(rows, risky)}: it had dropped over half "
        "of the weight by then, so it may be sure of states that are wrong. Raise `width`, give "
        "the chains' `initial` states if you know them, or compare with method='gibbs'."
    )


def _named(rows: Observations, flags: Sequence[bool]) -> str:
    times = np.flatnonzero(flags)
    words = rows.row_name(times[0])
    if len(times) > 1:
        words += f" and {len(times) - 1:,} later rows"
    return words
