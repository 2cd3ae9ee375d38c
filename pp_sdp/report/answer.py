"""The top of the report says what the storages earn or save, and how sure that is."""

from dataclasses import dataclass, replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.inputs.tables import get_table
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.policy.settings import HOURS_PER_YEAR
from pp_sdp.report.markup import cards, lead, paragraph
from pp_sdp.report.study import Study
from pp_sdp.report.words import count, duration, euros, number, percent
from pp_sdp.results.reading import by_step, has

Headline = tuple[str, str, str]  # what, how much, and a remark

_MEANINGS = {
    "earnings": "Earnings are sales and reserve payments less purchases and running costs, plus the worth of any "
    "change in the energy stored. The cost of building the storage is not counted.",
    "saving": "The saving is how much less the whole net costs to run than without storage, before any investment.",
}
_PERIOD_HOURS = {"month": HOURS_PER_YEAR / 12, "year": HOURS_PER_YEAR}
_NOTABLE_SHARE = 0.05  # of an amount: a smaller difference is not remarked on
_FEWEST_PATHS = 10  # that give a range which holds nine in ten


@dataclass(frozen=True)
class Amount:
    """An amount is what the storages earn, or what they save."""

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
    if not amounts:
        return lead(_cost(study)) + cards(_on_system(study)) + paragraph(_cautions(study))
    main, *others = amounts
    text = lead(_lead(study, main)) + cards(_on_storages(study, [main, *others]))
    text += paragraph(_MEANINGS[main.noun], _penalties(study, main), _spread(main), _why_not_yearly(study))
    for earnings in others:
        text += paragraph(_at_nodal_prices(study, earnings, main), _spread(earnings))
    return text + paragraph(_precision(study), _gap(study, main), _cautions(study))


def headlines(net: pandapowerNet) -> list[Headline]:
    """Return the main figures of a run."""
    study = Study(net)
    iterations = count(int(study.summary["iterations"]), "iteration")
    method = (str(study.summary["method"]), "Converged" if study.summary["converged"] else "Not converged", iterations)
    return [*_on_storages(study, _amounts(study)), *_on_system(study), method]


def _amounts(study: Study) -> list[Amount]:
    """Return the amounts that are known, starting with the one that this study's reader asks for first."""
    if not len(study.storages):
        return []

    def figures(column: str) -> tuple[float, float, float]:
        has_paths = study.summary["n_paths"] >= _FEWEST_PATHS
        low, high = (study.total(f"{column}_{name}") if has_paths else np.nan for name in ("q05", "q95"))
        return study.total(column), low, high

    earnings = Amount("earnings", "earn", *figures("profit_eur"))
    saving = Amount("saving", "save", *figures("storage_saving_eur"))
    if study.is_for_ever or study.objective.risk:  # the paths' spread is that of a plain saving in one pass
        saving = replace(saving, low=np.nan, high=np.nan, is_for_ever=study.is_for_ever)
    is_sampled_well = study.is_certain or study.summary["n_paths"] >= _FEWEST_PATHS
    if not is_sampled_well and np.isfinite(saving.eur):
        return [saving]  # which does not rest on the paths
    if study.only_trades and np.isfinite(earnings.eur):
        return [earnings]
    return [amount for amount in (saving, earnings) if np.isfinite(amount.eur)]


def _has_penalties(study: Study) -> bool:
    return study.total("avoided_penalties_eur") > max(_NOTABLE_SHARE * abs(study.total("storage_saving_eur")), 0.01)


def _penalties(study: Study, amount: Amount) -> str:
    if amount.noun != "saving" or not _has_penalties(study):
        return ""
    return (
        "The penalties are what the model charges when the net cannot meet its demand or its limits without storage. "
        "They are not money, so there is no figure per year."
    )


def _does(study: Study, verb: str) -> str:
    return f"storage {verb}s" if len(study.storages) == 1 else f"{len(study.storages):,} storages {verb}"


def _period(study: Study, amount: Amount) -> str:
    return "over all the future, discounted" if amount.is_for_ever else f"in {duration(study.problem.hours)}"


def _opening(study: Study, is_optimised: bool) -> str:
    """Risk aversion is part of an optimised figure, but not of a mean over the paths."""
    if is_optimised and study.objective.risk:
        return "Adjusted for risk, the"
    return "The" if study.is_certain else "On average, the"


def _lead(study: Study, amount: Amount) -> str:
    opening = _opening(study, is_optimised=amount.noun == "saving")
    verb = amount.verb if round(amount.eur, 2) >= 0 else "lose"
    text = f"{opening} {_does(study, verb)} {euros(abs(amount.eur))} {_period(study, amount)}"
    if amount.noun == "saving" and _has_penalties(study):
        return f"{text}, but {euros(study.total('avoided_penalties_eur'))} of that is avoided penalties."
    yearly = _per_year(study, amount)
    return f"{text}, which is {euros(abs(yearly))} a year at that rate." if np.isfinite(yearly) else f"{text}."


def _per_year(study: Study, amount: Amount) -> float:
    """Return the amount for a year, or NaN if that would mislead or say the same again."""
    if amount.is_for_ever or _why_not_yearly(study) or duration(study.problem.hours) == "a year":
        return np.nan
    if amount.noun == "saving" and _has_penalties(study):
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
    if not study.horizon.repeats and study.horizon.end_cuts is None and study.has_steps:
        labels = study.storages.labels
        used_up_mwh = study.storages.initial_mwh.sum() - by_step(study.net, "storage", "e_mwh")[labels].iloc[-1].sum()
        if used_up_mwh > _NOTABLE_SHARE * study.energy_mwh("storage", "discharge_mw")[labels].sum() > 0:
            return (
                f"This includes using up {number(used_up_mwh)} MWh that were in store at the start. That cannot be "
                "repeated, so there is no figure per year."
            )
    return ""


def _at_nodal_prices(study: Study, earnings: Amount, saving: Amount) -> str:
    text = f"Paid the nodal prices, the {_does(study, 'earn')} {euros(earnings.eur)} {_period(study, earnings)}."
    if study.storages.inflow_mw.scale.any():
        return f"{text} That includes the sale of the natural inflow."
    chance_eur = 2 * np.nan_to_num(study.total("profit_se_eur"))
    is_comparable = not (saving.is_for_ever or study.objective.risk or _has_penalties(study))
    if is_comparable and saving.eur - earnings.eur > _NOTABLE_SHARE * abs(saving.eur) + chance_eur:
        return f"{text} That is less than the saving, because storage evens out the prices that it trades at."
    return text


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
    error = study.total("profit_se_eur")
    if not np.isfinite(error):
        return ""
    return f"The mean earnings rest on {n_paths:,} simulated scenarios, and have a standard error of {euros(error)}."


def _gap_percent_of_saving(study: Study) -> float:
    if np.isfinite(share := study.total("gap_percent_of_saving")):
        return share
    saving = study.total("storage_saving_eur")
    errors = get_table(study.net, "res_sdp_convergence").get("doubt_eur", ())
    gap_eur = float(errors.iloc[-1]) if len(errors) else np.nan
    return 100 * round(gap_eur, 6) / saving if saving > 0 else np.nan


def _gap(study: Study, main: Amount) -> str:
    share = _gap_percent_of_saving(study)
    if not np.isfinite(share):
        return ""
    within = "Within the model" + (" and adjusted for risk" if study.objective.risk else "")
    if share == 0:
        return f"{within}, no way of running the storage does better."
    text = f"{within}, the best possible operation would add at most {percent(max(share, 0.01))} to the saving"
    if main.noun == "saving":
        return f"{text}."
    for_ever = " over all the future" * study.is_for_ever
    return f"{text} against idle storage, which is {euros(study.total('storage_saving_eur'))}{for_ever}."


def _cautions(study: Study) -> str:
    texts = [] if study.summary["converged"] else ["The calculation stopped before it reached the accuracy asked for."]
    if has(study.net, "warning"):
        warnings = "warning" if len(study.net.res_sdp_warning) == 1 else "warnings"
        texts.append(f"Read the {warnings} below before you rely on these figures.")
    if not study.summary["n_paths"]:
        texts.append("Nothing was simulated, so there are no prices, levels or earnings to show.")
    elif not study.has_steps:
        texts.append("The net was saved without its simulated tables, so prices and levels are not shown.")
    return " ".join(texts)


def _cost(study: Study) -> str:
    what, cost, period = _on_system(study)[0]
    if study.total("expected_cost_eur") < 0:
        opening = _opening(study, is_optimised=True)
        return f"{opening} net earns {cost.removeprefix('-')} {period.replace('a lower', 'an upper')}."
    return f"The {what.lower()} of running the net is {cost} {period}."


def _on_storages(study: Study, amounts: list[Amount]) -> list[Headline]:
    if not amounts:
        return []
    main, *others = amounts
    found = [_headline(study, main)]
    if np.isfinite(yearly := _per_year(study, main)):
        found.append(("Per year", euros(yearly), "at that rate"))
    found += [_headline(study, amount) for amount in others]
    if np.isfinite(share := _gap_percent_of_saving(study)):
        found.append(("Gap to the optimum", percent(share), "of the saving"))
    return found


def _headline(study: Study, amount: Amount) -> Headline:
    remark = _period(study, amount)
    remark += ", adjusted for risk" if amount.noun == "saving" and study.objective.risk else ""
    if amount.has_spread:
        remark += f"; {euros(amount.low).removesuffix(' EUR')} to {euros(amount.high)} in nine scenarios out of ten"
    return amount.noun.capitalize(), euros(amount.eur), remark


def _on_system(study: Study) -> list[Headline]:
    """Return the headlines on the whole system, starting with its cost."""
    period = f"in {duration(study.problem.hours)}"
    span = "over all the future, discounted" if study.is_for_ever else period
    span += ", a lower bound" * bool(study.total("gap_percent_of_saving") > 0)
    what = "Risk-adjusted cost" if study.objective.risk else "Cost" if study.is_certain else "Expected cost"
    price = by_step(study.net, "bus", "lam_p").to_numpy().mean() if study.has_steps else np.nan
    others = [
        ("Mean price", price, "EUR/MWh", "over buses and steps"),
        ("Energy not served", study.total("energy_not_served_mwh"), "MWh", period),
        ("Curtailed", study.total("curtailed_mwh"), "MWh", period),
    ]
    known = [(name, f"{number(value)} {unit}", remark) for name, value, unit, remark in others if np.isfinite(value)]
    return [(what, euros(study.total("expected_cost_eur")), span), *known]
