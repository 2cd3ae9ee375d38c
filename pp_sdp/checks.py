"""Check the ranges of numbers, for the functions that write tables and the converter that reads them."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from pp_sdp.errors import InputError


@dataclass(frozen=True)
class Range:
    """A range holds the values that a quantity may take."""

    wording: str
    low: float = -np.inf
    high: float = np.inf
    open_low: bool = False
    infinite: bool = False

    def holds(self, values: Any) -> Any:
        above = values > self.low if self.open_low else values >= self.low
        return above & (values <= self.high) & (np.isfinite(values) | self.infinite)

    def check(self, place: str, value: Any) -> float:
        """Return `value` as a float, or raise an InputError that names `place`."""
        if not isinstance(value, Real) or not self.holds(float(value)):
            shown = value if isinstance(value, Real) else repr(value)
            raise InputError(f"{place} is {shown}. Give {self.wording}.")
        return float(value)


FINITE = Range("a finite number")
POSITIVE = Range("a finite number above 0", 0, open_low=True)
NON_NEGATIVE = Range("a finite number of at least 0", 0)
LIMIT = Range("a number of at least 0", 0, infinite=True)
SHARE = Range("a share from 0 to 1", 0, 1)
POSITIVE_SHARE = Range("a share above 0 and at most 1", 0, 1, open_low=True)
PERCENT = Range("a percentage from 0 to 100", 0, 100)
LOSS_PERCENT = Range("a percentage of at least 0 and below 100", 0, float(np.nextafter(100, 0)))
CORRELATION = Range("a number of at least 0 and below 1", 0, float(np.nextafter(1, 0)))

STORAGE_RANGES = {
    "eta_charge": POSITIVE_SHARE,
    "eta_discharge": POSITIVE_SHARE,
    "self_discharge_percent_per_day": LOSS_PERCENT,
    "wear_eur_per_mwh": NON_NEGATIVE,
    "spill_eur_per_mwh": NON_NEGATIVE,
    "ideal_soc_percent": PERCENT,
    "deviation_eur_per_mwh_h": NON_NEGATIVE,
}


def check_count(place: str, value: Any, low: int, high: float = np.inf) -> int:
    """Return `value` as an int from `low` to `high`, or raise an InputError that names `place`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == np.inf else f"from {low} to {high:,}"
        raise InputError(f"{place} is {value!r}. Give a whole number {span}.")
    return int(value)


def check_flag(place: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{place} is {value!r}. Give True or False.")
    return bool(value)


def check_probabilities(place: str, values: Any) -> np.ndarray:
    """Return `values` as probabilities that sum to exactly one, or raise an InputError that names `place`."""
    try:
        probabilities = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{place}: the probabilities {values!r} are not all numbers. Give numbers.") from None
    if probabilities.ndim != 1 or not SHARE.holds(probabilities).all():
        raise InputError(f"{place}: the probabilities are {probabilities.tolist()}. Give each from 0 to 1.")
    if abs(probabilities.sum() - 1) > 1e-6:
        raise InputError(f"{place}: the probabilities sum to {probabilities.sum():.8g}. Make them sum to 1.")
    return probabilities / probabilities.sum()


def check_name(place: str, value: Any) -> str:
    """Return `value` as the name of a profile, noise or weather type."""
    if not isinstance(value, str | Integral) or value == "":
        raise InputError(f"{place} is of type {type(value).__name__} or empty. Give a name, as text.")
    return str(value)


def level_fault(min_e_mwh: float, max_e_mwh: float, soc_percent: float, *, can_charge: bool) -> str | None:
    """Return what is contradictory about a storage's levels, if anything."""
    if min_e_mwh == max_e_mwh == 0 and not can_charge:
        return None  # a run-of-river plant
    if min_e_mwh >= max_e_mwh:
        return f"min_e_mwh ({min_e_mwh:g}) is not below max_e_mwh ({max_e_mwh:g}). Raise max_e_mwh."
    lowest = 100 * min_e_mwh / max_e_mwh
    if soc_percent < lowest - 1e-9:
        return f"soc_percent ({soc_percent:g}) puts the level below min_e_mwh. Give at least {lowest:g}."
    return None
