"""Write the report's parts on tariffs and on reserves."""

import pandas as pd

from pp_sdp.inputs.tables import texts
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.plots.calendar import plot_days, plot_months, plot_typical_day
from pp_sdp.plots.series import plot_series
from pp_sdp.report.markup import figure, grid, paragraph, table
from pp_sdp.report.study import Study
from pp_sdp.report.words import euros, rating
from pp_sdp.results.reading import mention

_PARTS = {"import_eur": "Energy bought", "export_eur": "Energy sold", "peak_eur": "Peak charge", "total_eur": "Total"}
_NOT_ON_THE_BILL = (
    "The bill's saving can differ from the one at the top, which also counts wear, reserves and any change in the "
    "energy stored. Under uncertainty, the bill is also only the mean of the cases that were simulated."
)
_SIDES = ["Without storage", "With storage"]


def tariff_part(study: Study) -> str:
    tariffs = Tariffs.of(study.problem)
    return "".join(
        _bill(study, label, peak_price) for label, peak_price in zip(tariffs.labels, tariffs.peak_price, strict=True)
    )


def reserve_part(study: Study) -> str:
    held = study.by_time("reserve", "held_mw")
    price = study.by_time("reserve", "price_eur_per_mw_h").mean()
    missing = study.by_time("reserve", "shortfall_mw").mean()
    paid = study.by_time("reserve", "revenue_eur").sum()
    heads = ["Reserve", "Mean held (MW)", "Mean missing (MW)", "Mean price (EUR/MW an hour)", "Paid (EUR)"]
    rows = [[str(name), held[name].mean(), missing[name], price[name], paid[name]] for name in held]
    if study.is_long:
        views = [figure(plot_typical_day, held[name], f"Reserve {name} on a typical day", "MW") for name in held]
    else:
        views = [figure(plot_series, study.net, held, "Reserves held", "MW")]
    earned = study.net.get("res_sdp_earnings")
    split = ""
    if earned is not None and earned["reserve_eur"].any():
        split = f"Of the storage's earnings, {euros(earned['reserve_eur'].sum())} come from reserves and "
        split += f"{euros(earned['trading_eur'].sum())} from energy."
    text = paragraph("A reserve is power that is held ready. The study never calls on it.", split)
    return text + table("Reserves", heads, rows) + grid(views)


def _bill(study: Study, label: int, peak_price: float) -> str:
    bill = study.net.res_sdp_bill.query("ext_grid == @label")
    bill = bill.set_axis([_period_name(study, period) for period in texts(bill, "period")])
    name = mention(study.net, "ext_grid", label)

    def both(column: str) -> pd.DataFrame:
        return bill[[f"no_storage_{column}", column]].set_axis(_SIDES, axis=1)

    def rows(amounts: pd.DataFrame) -> list[list]:
        return [[what, idle, stored, idle - stored] for what, idle, stored in amounts.itertuples()]

    parts = pd.DataFrame({what: both(column).sum(skipna=False) for column, what in _PARTS.items()}).T
    text = paragraph(
        f"The highest import of each period is charged at {rating(peak_price)} EUR/MW." if peak_price else ""
    )
    text += table(f"The bill at {name}, in EUR", ["Part", *_SIDES, "Saving"], rows(parts))
    text += paragraph(_NOT_ON_THE_BILL if len(study.storages) else "")
    if len(bill) > 1:
        text += table("The bill by period, in EUR", ["Period", *_SIDES, "Saving"], rows(both("total_eur")))
    views = [figure(plot_months, both("peak_mw"), f"Peak import from {name}", "MW")] if peak_price > 0 else []
    power = study.by_time("ext_grid", "p_mw")[label]
    if study.is_long:
        views.append(figure(plot_days, power, f"Import from {name} by day and hour", "MW", study.is_dated))
    else:
        views.append(figure(plot_series, study.net, power.to_frame("Import"), f"Import from {name}", "MW"))
    return text + grid(views)


def _period_name(study: Study, period: str | None) -> str:
    """The bill calls a month 2025-06."""
    return study.month(pd.Timestamp(period)) if period and "-" in period else str(period).capitalize()
