"""The top of the report: what the storages earn or save, and how sure that is."""

from dataclasses import dataclass

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.policy.settings import HOURS_PER_YEAR
from pp_sdp.report.markup import cards, lead, paragraph
from pp_sdp.report.study import Study
from pp_sdp.report.words import count, duration, euros, number, percent
from pp_sdp.results.reading import by_step, has

Headline = tuple[str, str, str]  # what, how much, and a remark

_PERIOD_HOURS = {"month": HOURS_PER_YEAR / 12, "year": HOURS_PER_YEAR}
_NOTABLE_SHARE = 0.05  # of an amount: a smaller difference is not remarked on
_FEWEST_PATHS = 10  # that give a range which holds nine in ten


@dataclass(frozen=True)
class Amount:
    """What the storages earn, or what they save."""

    noun: str
    verb: str
    eur: float
    low: float  # the 5% quantile over the paths; NaN if it is not known
    high: float
    is_for_ever: bool = False  # else it is for one pass through the profiles

    @property
    def has_spread(self) -> bool:
        return bool(np.isfinite(self.low)) and euros(self.low) != euros(self.high)


def answer(study: Study) -> str:
    amounts = _amounts(study)
    text = lead(_lead(study, amounts[0]) if amounts else _cost(study))
    if amounts:
        text += paragraph(_why_not_yearly(study), *_meanings(study, amounts))
        text += paragraph(*map(_spread, amounts), _precision(study))
    text += paragraph(_gap(study), _cautions(study))
    return text + cards(_on_storages(study, amounts) or _on_system(study)[:1])


def headlines(net: pandapowerNet) -> list[Headline]:
    """The main figures of a run."""
    study = Study(net)
    iterations = count(int(study.summary["iterations"]), "iteration")
    method = (str(study.summary["method"]), "Converged" if study.summary["converged"] else "Not converged", iterations)
    return [*_on_storages(study, _amounts(study)), *_on_system(study), method]


def _amounts(study: Study) -> list[Amount]:
    """Those that are known, the one that this study's reader asks for first."""
    if not len(study.storages):
        return []

    def figures(column: str) -> tuple[float, float, float]:
        has_paths = study.summary["n_paths"] >= _FEWEST_PATHS
        low, high = (study.figure(f"{column}_{name}") if has_paths else np.nan for name in ("q05", "q95"))
        return study.figure(column), low, high

    earnings = Amount("earnings", "earn", *figures("profit_eur"))
    saving = Amount("saving", "save", *figures("storage_saving_eur"))
    if study.objective.infinite and study.objective.discount < 1:
        saving = Amount("saving", "save", saving.eur, np.nan, np.nan, is_for_ever=True)
    if study.only_trades and np.isfinite(earnings.eur):
        return [earnings]
    return [amount for amount in (saving, earnings) if np.isfinite(amount.eur)]


def _does(study: Study, verb: str) -> str:
    return f"storage {verb}s" if len(study.storages) == 1 else f"{len(study.storages):,} storages {verb}"


def _period(study: Study, amount: Amount) -> str:
    return "over all the future, discounted" if amount.is_for_ever else f"in {duration(study.problem.hours)}"


def _lead(study: Study, amount: Amount) -> str:
    expected = "" if study.is_certain else " on average"
    text = f"The {_does(study, amount.verb)} {euros(amount.eur)} {_period(study, amount)}{expected}"
    yearly = _per_year(study, amount)
    return f"{text}, which is {euros(yearly)} a year at that rate." if np.isfinite(yearly) else f"{text}."


def _per_year(study: Study, amount: Amount) -> float:
    """NaN if that would mislead, or say the same again."""
    if amount.is_for_ever or _why_not_yearly(study) or study.problem.hours == HOURS_PER_YEAR:
        return np.nan
    return amount.eur * HOURS_PER_YEAR / study.problem.hours


def _why_not_yearly(study: Study) -> str:
    tariffs = Tariffs.of(study.problem)
    for tariff in np.flatnonzero(tariffs.has_peak):
        length = tariffs.period_lengths[tariff]
        charged_hours = len(set(tariffs.periods[tariff])) * _PERIOD_HOURS.get(length, study.problem.hours)
        if charged_hours > (1 + 2 * _NOTABLE_SHARE) * study.problem.hours:
            return (
                f"There is no figure per year, because a whole {length}'s peak charge is paid for part of a {length}."
            )
    if not study.objective.infinite and study.objective.end_value == 0 and study.has_steps:
        labels = study.storages.labels
        used_up_mwh = study.storages.initial_mwh.sum() - by_step(study.net, "storage", "e_mwh")[labels].iloc[-1].sum()
        if used_up_mwh > _NOTABLE_SHARE * study.energy_mwh("storage", "discharge_mw")[labels].sum() > 0:
            return (
                f"This includes using up {number(used_up_mwh)} MWh that were in store at the start. That cannot be "
                "repeated, so there is no figure per year."
            )
    return ""


def _meanings(study: Study, amounts: list[Amount]) -> list[str]:
    first, *others = amounts
    if first.verb == "earn":
        return ["Earnings are sales less purchases and running costs. The cost of building the storage is not counted."]
    texts = ["The saving is how much less the whole net costs to run than without storage, before any investment."]
    for earnings in others:
        is_alike = abs(earnings.eur - first.eur) <= _NOTABLE_SHARE * abs(first.eur) or first.is_for_ever
        why = "" if is_alike else " The two differ because storage itself moves the prices that it trades at."
        if study.storages.inflow_mw.scale.any():
            why = " That includes the sale of the natural inflow."
        period = _period(study, earnings)
        texts.append(f"Paid the nodal prices, the {_does(study, 'earn')} {euros(earnings.eur)} {period}.{why}")
    return texts


def _spread(amount: Amount) -> str:
    if not amount.has_spread:
        return ""
    verb = "is" if amount.verb == "save" else "are"
    return (
        f"In nine scenarios out of ten the {amount.noun} {verb} between {euros(amount.low)} and {euros(amount.high)}."
    )


def _precision(study: Study) -> str:
    n_paths = int(study.summary["n_paths"])
    if study.is_certain:
        return "The study has no uncertainty: it takes all prices, demand and weather as known in advance."
    if n_paths < _FEWEST_PATHS:
        return f"To show how much this can vary, simulate at least {_FEWEST_PATHS} scenarios with n_paths."
    error = study.figure("profit_se_eur")
    if not np.isfinite(error):
        return ""
    return f"The mean earnings rest on {n_paths:,} simulated scenarios, and have a standard error of {euros(error)}."


def _gap_percent_of_saving(study: Study) -> float:
    if np.isfinite(share := study.figure("gap_percent_of_saving")):
        return share
    saving = study.figure("storage_saving_eur")
    gap_eur = study.figure("gap_percent") / 100 * abs(study.figure("expected_cost_eur"))
    return 100 * round(gap_eur, 6) / saving if saving > 0 else np.nan


def _gap(study: Study) -> str:
    share = _gap_percent_of_saving(study)
    if not len(study.storages) or not np.isfinite(share):
        return ""
    if share == 0:
        return "Within the model, no way of running the storage does better."
    return f"Within the model, the best possible operation would add at most {percent(max(share, 0.01))} to the saving."


def _cautions(study: Study) -> str:
    texts = [] if study.summary["converged"] else ["The calculation stopped before it reached the accuracy asked for."]
    if has(study.net, "warning"):
        texts.append(f"Read the {count(len(study.net.res_sdp_warning), 'warning')} below before you rely on this.")
    if not study.summary["n_paths"]:
        texts.append("Nothing was simulated, so there are no prices, levels or earnings to show.")
    elif not study.has_steps:
        texts.append("The net was saved without its simulated tables, so prices and levels are not shown.")
    return " ".join(texts)


def _cost(study: Study) -> str:
    what, cost, period = _on_system(study)[0]
    return f"The {what.lower()} of running the net is {cost} {period}."


def _on_storages(study: Study, amounts: list[Amount]) -> list[Headline]:
    if not amounts:
        return []
    first = amounts[0]
    found = [(first.noun.capitalize(), euros(first.eur), _period(study, first))]
    if np.isfinite(yearly := _per_year(study, first)):
        found.append(("Per year", euros(yearly), "at that rate"))
    for amount in [amount for amount in amounts if amount.has_spread][:1]:
        spread = f"{euros(amount.low).removesuffix(' EUR')} to {euros(amount.high)}"
        found.append((f"Range of {amount.noun}", spread, "in nine scenarios out of ten"))
    if np.isfinite(share := _gap_percent_of_saving(study)):
        found.append(("Gap to the optimum", percent(share), "of the saving"))
    return found


def _on_system(study: Study) -> list[Headline]:
    """The first is the cost."""
    period = f"in {duration(study.problem.hours)}"
    is_for_ever = study.objective.infinite and study.objective.discount < 1
    span = "over all the future, discounted" if is_for_ever else period
    span += ", a lower bound" * bool(study.figure("gap_percent_of_saving") > 0)
    what = "Risk-adjusted cost" if study.objective.risk else "Cost" if study.is_certain else "Expected cost"
    price = by_step(study.net, "bus", "lam_p").to_numpy().mean() if study.has_steps else np.nan
    others = [
        ("Mean price", price, "EUR/MWh", "over buses and steps"),
        ("Energy not served", study.figure("energy_not_served_mwh"), "MWh", period),
        ("Curtailed", study.figure("curtailed_mwh"), "MWh", period),
    ]
    known = [(name, f"{number(value)} {unit}", remark) for name, value, unit, remark in others if np.isfinite(value)]
    return [(what, euros(study.figure("expected_cost_eur")), span), *known]
