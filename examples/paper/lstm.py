"""The recurrent network that the paper compares with. Only training it needs torch."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

UNITS = 10
EPOCHS = 100
LEARNING_RATE = 0.01
WINDOW = 29
"""The rows behind each gradient step. The state carries over to the next window."""


def available() -> bool:
    """Return whether torch is installed."""
    return find_spec("torch") is not None


@dataclass(frozen=True)
class Network:
    """A trained LSTM and its dense layer, which work on ``(counts - low) / span``."""

    recurrent: Any
    dense: Any
    low: np.ndarray
    span: np.ndarray

    def predict(self, counts: np.ndarray) -> np.ndarray:
        """Predict each row from the rows before it.

        Parameters
        ----------
        counts : ndarray of shape (rows, columns)
            In place of a NaN, the network is fed its own prediction. Row 0 must be complete.

        Returns
        -------
        ndarray of shape (rows - 1, columns)
            The predictions of rows 1 onward.
        """
        torch = import_module("torch")
        scaled = torch.tensor((counts - self.low) / self.span, dtype=torch.float32)
        guess, state, guesses = scaled[:1], None, []
        with torch.no_grad():
            for row in scaled[:-1].split(1):
                hidden, state = self.recurrent(torch.where(row.isnan(), guess, row), state)
                guess = self.dense(hidden)
                guesses.append(guess)
        return torch.cat(guesses).numpy() * self.span + self.low


def train(
    counts: np.ndarray, seed: int, epochs: int = EPOCHS, learning_rate: float = LEARNING_RATE
) -> Network:
    """Train an LSTM to map each row to the next, by Adam on the squared error.

    Parameters
    ----------
    counts : ndarray of shape (rows, columns)
        One complete sequence. Its range in each column sets the scaling.
    seed : int
        Fixes the starting weights.
    epochs : int
        The number of passes over `counts`.
    learning_rate : float
        Adam's step size.

    Returns
    -------
    Network
    """
    torch = import_module("torch")
    # The matrices are too small to gain from more threads.
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    low, span = counts.min(axis=0), np.ptp(counts, axis=0)
    span = np.where(span > 0, span, 1.0)
    scaled = torch.tensor((counts - low) / span, dtype=torch.float32)
    windows = list(zip(scaled[:-1].split(WINDOW), scaled[1:].split(WINDOW), strict=True))

    recurrent, dense = torch.nn.LSTM(len(low), UNITS), torch.nn.Linear(UNITS, len(low))
    weights = [*recurrent.parameters(), *dense.parameters()]
    optimiser = torch.optim.Adam(weights, lr=learning_rate, fused=True)
    for _ in range(epochs):
        state = None
        for rows, following in windows:
            hidden, state = recurrent(rows, state)
            optimiser.zero_grad()
            torch.nn.functional.mse_loss(dense(hidden), following).backward()
            optimiser.step()
            state = tuple(part.detach() for part in state)
    return Network(recurrent, dense, low, span)
