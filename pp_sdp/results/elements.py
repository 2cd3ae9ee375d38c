"""Build the result tables of the elements, which have a row for each step and element."""

import numpy as np
import pandas as pd

from pp_sdp.model.problem import Problem


def element_table(problem: Problem, element: str, steps: np.ndarray, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """Lay out some columns, each of which is an array by step and element."""
    labels = problem.row_labels(element)
    step = np.repeat(steps, len(labels))
    keys = {"step": step, "time": np.array(problem.times, dtype=object)[step], element: np.tile(labels, len(steps))}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()}, copy=False)
