"""Penalties are prices on what should not happen, such as shedding. A storage's saving may consist of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True, eq=False)
class Penalty:
    """A penalty is a price on one variable. This one declaration makes its cost terms, its totals and its warning."""

    name: str  # penalties of one name are added up
    variable: str
    price: np.ndarray | float  # by item: EUR for one unit of the variable in one step
    is_default: np.ndarray | bool  # by item: whether the user has left that price unset
    advice: str  # it follows "... EUR is avoided"


class Paid(NamedTuple):
    """This is what the penalties of one name come to, in EUR."""

    total: float
    at_default_price: float


def paid_by_name(penalties: list[Penalty], amounts: np.ndarray) -> dict[str, Paid]:
    """Add up `amounts`, which are laid out as the items of a dispatch's `penalty_eur`."""
    names = np.array([penalty.name for penalty in penalties])
    by_penalty = amounts.reshape(len(penalties), len(Paid._fields))
    return {name: Paid(*by_penalty[names == name].sum(axis=0).tolist()) for name in dict.fromkeys(names.tolist())}
