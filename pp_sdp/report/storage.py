"""Write the report's part on the storages: each of a few, or all of many together."""

import numpy as np
import pandas as pd

from pp_sdp import plots
from pp_sdp.model.components.units import Units
from pp_sdp.plots.calendar import plot_days, plot_months, plot_typical_day
from pp_sdp.plots.series import plot_series
from pp_sdp.plots.storages import capacities
from pp_sdp.report.markup import MAX_ROWS, figure, grid, paragraph, table
from pp_sdp.report.study import Study
from pp_sdp.report.words import euros, number, rating
from pp_sdp.results.reading import has, mention, title

MAX_DRAWN = 4
_MAX_CYCLES_ON_A_TIME_AXIS = 20
_POWER = "Charging power (MW)"
_MARGINAL_VALUE = (
    "The marginal value is what one more MWh in store is worth. A storage charges when the price is below that value "
    "and discharges when the price is above it, losses and wear aside."
)


def storage_part(study: Study) -> str:
    if not has(study.net, "smv"):  # a large net is saved without it
        return _earnings(study)
    sizes = capacities(study.net).drop(study.on_rivers)  # a river has its own part
    labels = sizes.index[sizes > 0].tolist()
    groups = [labels] if len(labels) > MAX_DRAWN else [[label] for label in labels]
    views = [view for group in groups for view in _views(study, group)]
    has_maps = not all(_cycles_often(study, group) or len(group) > 1 for group in groups)
    return paragraph(_MARGINAL_VALUE * has_maps) + grid(views) + _earnings(study)


def ratings(study: Study) -> pd.DataFrame:
    """Return the ratings by storage. A power limit that follows a profile is given at its highest."""
    storages = study.storages
    units = Units.of(study.problem)
    profiles = study.problem.drivers.profiles
    columns = {
        "mwh": storages.max_e_mwh,
        "charge_mw": units.max_mw[storages.unit].at(profiles).max(axis=0),
        "discharge_mw": -units.min_mw[storages.unit].at(profiles).min(axis=0),
        "round_trip_percent": (100 * storages.eta_charge * storages.eta_discharge).round(1),
        "wear": storages.wear_price,
        "deviation": storages.deviation_price,
        "inflow_mw": storages.inflow_mw.at(profiles).mean(axis=0),
        "self_discharge_percent": 100 * (1 - storages.retention ** (24 / study.problem.step_hours)),
        "initial_mwh": storages.initial_mwh,
    }
    return pd.DataFrame(columns, storages.labels)


def _cycles_often(study: Study, labels: list[int]) -> bool:
    """Tell whether these storages fill and empty too often for a time axis."""
    if not study.is_long or not study.has_steps:
        return False
    charged_mwh = study.energy_mwh("storage", "charge_mw")[labels].sum()
    discharged_mwh = study.energy_mwh("storage", "discharge_mw")[labels].sum()
    return max(charged_mwh, discharged_mwh) > _MAX_CYCLES_ON_A_TIME_AXIS * capacities(study.net)[labels].sum()


def _views(study: Study, labels: list[int]) -> list[str]:
    """Return the figures of one storage, or of a fleet taken together."""
    net = study.net
    if len(labels) == 1 and not _cycles_often(study, labels):
        levels = [figure(plots.plot_levels, net, labels[0])] if study.has_steps else []
        return [figure(plots.plot_smv_map, net, labels[0]), *levels]
    if not study.has_steps:
        return []

    def total(column: str) -> pd.Series:
        return study.by_time("storage", column)[labels].sum(axis=1)

    if not _cycles_often(study, labels):
        power = total("p_mw").to_frame("All storages")
        return [figure(plots.plot_levels, net), figure(plot_series, net, power, "Mean power", _POWER)]
    name = mention(net, "storage", labels[0]) if len(labels) == 1 else "all storages"
    margin = total("revenue_eur") - total("cost_eur")
    margin += total("reserve_revenue_eur") if "reserve_revenue_eur" in net.res_sdp_storage else 0
    months = margin.resample("MS").sum().rename(study.month).to_frame()
    within_steps_mwh = total("e_mwh").rolling(2, min_periods=1).mean()  # the results are for the steps' ends
    soc_percent = 100 * within_steps_mwh / capacities(net)[labels].sum()
    return [
        *(
            [figure(plot_months, months, f"Earnings of {name} by month, at nodal prices", "EUR")]
            if len(months) > 1
            else []
        ),
        figure(plot_typical_day, total("p_mw"), f"Power of {name} on a typical day", _POWER),
        figure(plot_days, total("p_mw"), f"Power of {name} by day and hour", _POWER, study.is_dated),
        figure(plot_typical_day, soc_percent, f"Level of {name} on a typical day", "State of charge (%)"),
    ]


def _earnings(study: Study) -> str:
    if not has(study.net, "earnings"):
        return ""
    earned = study.net.res_sdp_earnings.set_index("storage").join(ratings(study))
    if len(earned) == 1:
        return _worth_of_more(earned.iloc[0])
    earned = earned.sort_values("profit_eur", ascending=False, kind="stable")
    heads = ["Storage", "MWh", "MW", "Earnings (EUR)"]
    has_spread = not np.allclose(earned["profit_eur_q05"], earned["profit_eur_q95"])
    rows = []
    for label, row in earned.head(MAX_ROWS).iterrows():
        size = [rating(row["mwh"]), rating(row["discharge_mw"]) if np.isfinite(row["discharge_mw"]) else np.nan]
        last = f"{number(row['profit_eur_q05'])} to {number(row['profit_eur_q95'])}" if has_spread else row["cycles"]
        rows.append([title(study.net, "storage", label), *size, row["profit_eur"], last])
    heads.append("In nine scenarios out of ten" if has_spread else "Cycles")
    return table("The storages, ranked by their earnings at nodal prices", heads, rows, len(earned))


def _worth_of_more(row: pd.Series) -> str:
    cycles = f"The storage makes {row['cycles']:,.1f} full cycles." if np.isfinite(row["cycles"]) else ""
    return paragraph(
        cycles,
        f"Over the same period, more capacity would add {euros(row['energy_value_eur_per_mwh'])} for each MWh,",
        f"and more power {euros(row['power_value_eur_per_mw'])} for each MW. Those rates hold for a small change.",
    )
