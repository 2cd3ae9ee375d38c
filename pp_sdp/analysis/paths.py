"""Keep the simulated paths whole."""

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.model.dispatch import Dispatch, result_columns
from pp_sdp.model.problem import Problem
from pp_sdp.uncertainty.process import Draws


class Paths:
    """A `Paths` object holds the results of a simulation for each path, as returned by `simulate`.

    Attributes
    ----------
    cost_eur : ndarray
        The operating cost of each path, in EUR. It is not discounted, and it gives no value to the energy that is left
        at the end.
    observed : DataFrame
        The values that the noises took, with one column per noise and, if the weather is a Markov chain, a column
        ``weather``. The rows are indexed by path and stage, or by path and time step if the replayed data had one row
        per step. To replay one path, pass ``observed.loc[path]`` to `simulate`.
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
        """Return one result for every path, time step and element.

        Parameters
        ----------
        element : str
            The name of an element table, such as ``"bus"`` or ``"storage"``.
        column : str
            A column of that element's ``res_sdp_*`` table, such as ``"lam_p"``, the nodal price in EUR/MWh.

        Returns
        -------
        DataFrame
            One row per path and time step, and one column per element.

        Raises
        ------
        InputError
            If there is no such result. The message lists those that exist.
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
