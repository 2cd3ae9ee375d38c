"""Present a solved net as all parts of the report see it."""

from functools import cached_property

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.model.components.cascade import Cascades
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.results.reading import by_step, has, is_dated, step_times, summary
from pp_sdp.saved.policy import load_policy

_SAME_PRICE = 1e-4  # EUR/MWh
_MAX_DAYS_ON_A_TIME_AXIS = 21
_FEWEST_STEPS_A_DAY = 4  # that give a day a shape


class Study:
    def __init__(self, net: pandapowerNet) -> None:
        self.net = net
        self.summary = summary(net)
        self.saved = load_policy(net)
        self.problem = self.saved.problem
        self.objective = self.saved.settings.objective
        self.horizon = self.objective.horizon
        self.storages = Storages.of(self.problem)
        self.is_certain = self.problem.process.is_certain
        self.is_for_ever = self.horizon.passes_in_cost > 1  # its costs are of all the future
        self.is_dated = is_dated(net)
        self.has_steps = has(net, "bus")  # the tables by step, which need paths and may be left out of a saved net

    def total(self, column: str) -> float:
        """Return a figure of the summary, or NaN if this run or the release that made it has none."""
        return float(pd.to_numeric(self.summary.get(column, np.nan), errors="coerce"))

    @property
    def only_trades(self) -> bool:
        """Tell whether the net holds nothing but storages and the grids that they trade with."""
        return {table for table, _ in Units.of(self.problem).keys} == {"storage", "ext_grid"}

    @property
    def is_long(self) -> bool:
        """Tell whether it has too many days for their shapes to show on a time axis."""
        steps_a_day = 24 / self.problem.step_hours
        has_days = steps_a_day >= _FEWEST_STEPS_A_DAY and bool(np.isclose(steps_a_day, round(steps_a_day)))
        return has_days and self.problem.hours > 24 * _MAX_DAYS_ON_A_TIME_AXIS

    @property
    def on_rivers(self) -> list[int]:
        """Return the labels of the storages in cascades."""
        return self.storages.labels[Cascades.of(self.problem).members].tolist()

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        return step_times(self.net)

    @cached_property
    def prices_differ(self) -> bool:
        """Tell whether any two buses ever have different prices."""
        prices = by_step(self.net, "bus", "lam_p").to_numpy()
        return bool(np.ptp(prices, axis=1).max() > _SAME_PRICE)

    def by_time(self, element: str, column: str) -> pd.DataFrame:
        """Return a mean result, with a row for each step's start and a column for each element."""
        return by_step(self.net, element, column).set_axis(self.times)

    def energy_mwh(self, element: str, column: str) -> pd.Series:
        """Return a mean power summed over the steps, by element."""
        return by_step(self.net, element, column).sum() * self.problem.step_hours

    def month(self, time: pd.Timestamp) -> str:
        """Profiles without dates start in January 2000, so their months go by number."""
        return f"{time:%b %Y}" if self.is_dated else f"Month {12 * (time.year - 2000) + time.month}"
