"""The result of filtering or smoothing."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from ..data.observations import names_index
from ..errors import whole_number
from ..runtime.limits import require_memory
from ..runtime.progress import listening, progress_bar
from ..runtime.randomness import Seed, generator
from .beliefs import Beliefs
from .engine import Engine


class Posterior:
    """The laws of the hidden variables at each row.

    `filter`, `smooth`, and the `update`, `extend` and `recent` of a `Stream` return it.
    `posterior[v]` is the law of variable `v`, as a DataFrame with a row per time and a column per
    state. Shapes are in terms of T rows, M variables and at most L states.

    Attributes
    ----------
    variables : list
        The variables' names, in the graph's node order.
    index : pandas.Index
        The row labels of the observations.
    marginals : ndarray, shape (T, M, L)
        The probability of each state. Variables with fewer than L states are padded with zeros. It
        is a Dask array if the observations were one.
    error : ndarray, shape (T, M, L)
        The Monte Carlo standard error of each of the `marginals`, from the spread between the runs
        of "gibbs". It is 0 for a method that does not sample, whose error `diagnose` measures.
    initial : ndarray, shape (M, L)
        The law of X_0, one step before the first row. For several subjects it is their mean.
    log_likelihood : float
        That of the observations under the approximate filter, computed when first read. It is exact
        when each connected component is one block, and a lower bound for a variational method.
        With "gibbs" it is an estimate.
    method : str
        How the laws were computed, in words, with what "auto" chose.
    pruned : pandas.Series
        The estimated share of the weight that a beam dropped at each row, or 0 with no beam.

    See Also
    --------
    fgfilter.filter : The laws given the rows so far.
    fgfilter.smooth : The laws given all the rows.
    fgfilter.plot.posterior : Draw the laws over time.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("rain", "gauge")])
    >>> G.add_node("rain", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("gauge", emission=fg.Gaussian(scale=2.0, variance=1.0))
    >>> posterior = fg.smooth(G, {"gauge": [1.0, 2.5]})
    >>> posterior.marginals.shape
    (2, 1, 2)
    >>> posterior["rain"].round(2)
          0     1
    0  0.14  0.86
    1  0.05  0.95
    >>> posterior.mean()["rain"].round(2).tolist()
    [0.86, 0.95]
    """

    def __init__(self, engine: Engine, index: pd.Index, beliefs: Beliefs) -> None:
        self._engine = engine
        self._beliefs = beliefs
        self._variables = engine.model.chains
        self.index: pd.Index = index

    def __repr__(self) -> str:
        size = f"{len(self.variables):,} variables over {len(self.index):,} rows"
        if self._engine.choice():
            return f"<Posterior of {size}, by {self.method}>"
        return f"<Posterior of {size}>"

    def __contains__(self, variable: Hashable) -> bool:
        return variable in self._variables.number

    # Without this, Python would iterate by asking for variables 0, 1, 2 and so on.
    __iter__ = None

    def __getitem__(self, variable: Hashable) -> pd.DataFrame:
        """Return the law of one variable at each row.

        Parameters
        ----------
        variable : hashable
            The variable's name.

        Returns
        -------
        DataFrame
            Probabilities, with a row per time and a column per state.

        Raises
        ------
        ModelError
            If the model has no such variable.
        """
        number = self._variables.find(variable)
        states = self._variables.states(number)
        law = self._beliefs.joint([number])
        return pd.DataFrame(law, index=self.index, columns=names_index(states.tolist()))

    def mean(self) -> pd.DataFrame:
        """Return the expected state value of each variable at each row.

        Returns
        -------
        DataFrame
            A row per time and a column per variable. Where a variable's states are labels, it holds
            the expected position in their list.
        """
        grids = self._variables.grids
        values = np.zeros((len(grids), self._variables.sizes.max()))
        for row, grid in zip(values, grids, strict=True):
            row[: len(grid)] = np.arange(len(grid)) if grid.dtype == object else grid
        means = self._beliefs.means(values[self._variables.grid_of])
        return pd.DataFrame(means, index=self.index, columns=names_index(self.variables))

    def joint(self, variables: Iterable[Hashable]) -> np.ndarray:
        """Return the joint law of some variables at each row.

        Parameters
        ----------
        variables : iterable of variables
            Their names, in the order of the result's axes.

        Returns
        -------
        ndarray, shape (T, L_1, ..., L_k)
            Probabilities, with an axis for the states of each variable. Variables in different
            blocks are independent under the approximation. With "gibbs" these are frequencies
            among its samples.

        Raises
        ------
        TooExpensiveError
            If the array would not fit in memory.
        """
        numbers = self._variables.find_all(variables)
        size = math.prod(self._variables.sizes[numbers].tolist())
        require_memory(2 * len(self.index) * size, "The joint law", "Ask for fewer variables.")
        return self._beliefs.joint(numbers)

    def sample(self, n: int = 1, seed: Seed = None, *, progress: bool | None = None) -> np.ndarray:
        """Draw hidden states, whose frequencies tend to `marginals`.

        A smoother's draws are whole paths, independent between blocks, and a beam's are joint. A
        filter's laws are each given different data, and those of "mean_field" are independent, so
        their rows are drawn one by one. The draws of "gibbs" are joint. They are taken from the
        samples that its runs kept, and repeat if more are asked for. By default those are 512 to
        2,000, but fewer past 250,000 variables times rows, down to 8.

        Parameters
        ----------
        n : int, default 1
            How many draws to make.
        seed : int or numpy.random.Generator, optional
            Fixes the draws.
        progress : bool, optional
            Whether to show a bar. By default, long work shows one in a terminal or a notebook.

        Returns
        -------
        ndarray of int, shape (n, T, M)
            The position of each drawn state in its variable's list of states.

        See Also
        --------
        fgfilter.decode : The most probable path.
        """
        n = whole_number(n, "n", 1)
        rng = generator(seed)
        size = n * len(self.index) * len(self.variables)
        require_memory(3 * size, f"{n:,} paths", "Ask for fewer at a time.")
        with progress_bar(progress, "sample", None, "row") as advance, listening(advance):
            return self._beliefs.draw(n, rng)

    @cached_property
    def variables(self) -> list[Hashable]:
        """The variables' names, in the graph's node order."""
        return list(self._variables.names)

    @property
    def method(self) -> str:
        """How the laws were computed, in words, with what "auto" chose."""
        return self._engine.describe()

    @property
    def pruned(self) -> pd.Series:
        """The estimated share of the weight that a beam dropped at each row, or 0 with no beam.

        It is 1 where the beam lost the track.
        """
        return pd.Series(self._beliefs.pruned, self.index, float, "pruned")

    @cached_property
    def marginals(self) -> np.ndarray:
        """The probability (T, M, L) of each state."""
        return self._beliefs.marginals

    @cached_property
    def error(self) -> np.ndarray:
        """The Monte Carlo standard error (T, M, L) of each marginal, or 0 if none is sampled.

        Each entry comes from a few runs, so its mean over rows or variables is more reliable.
        """
        return self._beliefs.error

    @cached_property
    def initial(self) -> np.ndarray:
        """The law (M, L) of X_0, one step before the first row."""
        return self._beliefs.initial

    @cached_property
    def log_likelihood(self) -> float:
        """The log-likelihood of the observations, computed when first asked for.

        It is that of the approximate filter, which is exact when each connected component is one
        block. For the variational methods it is their lower bound, and for "gibbs" an estimate.
        """
        return self._beliefs.log_likelihood()
