"""Simulated paths, whole."""

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.model.dispatch import Dispatch, result_columns
from pp_sdp.model.problem import Problem
from pp_sdp.uncertainty.process import Draws


class Paths:
    """What `simulate` returns.

    Attributes
    ----------
    cost_eur : ndarray
        The operating cost of each path, undiscounted, and with no value put on the energy left at its end.
    observed : DataFrame
        What each path met: rows path and stage, a column for each noise, and the ``weather`` if it is a Markov chain.
        The rows are path and step if that is how they were observed. ``observed.loc[path]`` can be replayed.
    """

    def __init__(self, problem: Problem, draws: Draws, cost_eur: np.ndarray, dispatch: Dispatch) -> None:
        self._problem = problem
        self._dispatch = dispatch
        self._columns = result_columns(problem)
        self.cost_eur = cost_eur
        process = problem.process
        is_by_stage = draws.stage_edges is None
        index = self._index("stage" if is_by_stage else "step", draws.noise.shape[1])
        self.observed = pd.DataFrame(draws.noise.reshape(len(index), -1), index, list(process.names))
        if process.is_chain:
            weather = draws.weather if is_by_stage else np.repeat(draws.weather, np.diff(problem.stage_edges), axis=1)
            self.observed["weather"] = np.array(process.types)[weather.ravel()]

    def __repr__(self) -> str:
        paths = len(self.cost_eur)
        steps = len(self._problem.times)
        return f"<Paths: {paths} of {steps} steps, mean cost {self.cost_eur.mean():.6g} EUR>"

    def table(self, element: str, column: str) -> pd.DataFrame:
        """One result on every path.

        Parameters
        ----------
        element : str
            A table, such as ``"bus"``.
        column : str
            A column of its ``res_sdp_`` table, such as ``"lam_p"``.

        Returns
        -------
        DataFrame
            Rows path and step, a column an element.
        """
        if element not in self._columns:
            raise InputError(f"There are no results for {element!r}. Give one of {', '.join(self._columns)}.")
        if column not in self._columns[element]:
            raise InputError(f"{element} has no result {column!r}. Give one of {', '.join(self._columns[element])}.")
        index = self._index("step", len(self._problem.times))
        labels = self._problem.row_labels(element)
        values = self._columns[element][column].read(self._dispatch).reshape(len(index), -1)
        return pd.DataFrame(values, index, pd.Index(labels, name=element))

    def _index(self, name: str, length: int) -> pd.MultiIndex:
        return pd.MultiIndex.from_product([range(len(self.cost_eur)), range(length)], names=["path", name])
