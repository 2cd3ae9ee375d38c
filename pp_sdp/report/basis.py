"""Say what the answer rests on."""

from importlib.metadata import version

import numpy as np
import pandas as pd

from pp_sdp.convert.noise import read_definitions
from pp_sdp.convert.reader import Reader
from pp_sdp.inputs.tables import LINKABLE, get_table, link_columns, texts
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.outages import Outages
from pp_sdp.model.components.units import DEFAULT_PENALTY, Units
from pp_sdp.policy.settings import HOURS_PER_YEAR
from pp_sdp.report.markup import bullets, definitions
from pp_sdp.report.storage import MAX_DRAWN, ratings
from pp_sdp.report.study import Study
from pp_sdp.report.words import count, duration, euros, listed, number, rating, span
from pp_sdp.results.ac_warnings import faults_of_dc_dispatch, has_voltage_limits
from pp_sdp.results.reading import has, mention, title
from pp_sdp.uncertainty.distributions import Distribution

_DC = "a DC power flow. It leaves out voltages, reactive power and losses."
_MODELS = {
    "angle": _DC,
    "ptdf": _DC,
    "transport": "a transport model. It leaves out how power divides between lines, and voltages and losses.",
    "copperplate": "a copper plate. It leaves out the limits of the branches, and voltages and losses.",
    "linear_ac": "an AC power flow, made linear about the expected operation. It has voltages, reactive power and "
    "losses, but no tap changes or unbalanced phases.",
}
_NOISY_INPUTS = {"cost": "prices", "inflow_mw": "inflow", "load": "demand", "sgen": "generation", "gen": "generation"}
_MAX_NOISES = 8


def basis(study: Study) -> str:
    warnings = bullets(map(str, study.net.res_sdp_warning["message"])) if has(study.net, "warning") else ""
    subjects = {
        "Storage": _storages(study),
        "Period": [_period(study)],
        "Uncertainty": _uncertainty(study),
        "Unserved demand": _shedding(study),
        "Network model": [_network(study)],
        "AC check": [_ac_check(study)] if len(Grid.of(study.problem).keys) and study.has_steps else [],
        "Version": [f"This report was written by pp_sdp {version('pp-sdp')}, with pandapower {version('pandapower')}."],
    }
    return warnings + definitions(subjects)


def _storages(study: Study) -> list[str]:
    table = ratings(study)
    if len(table) > MAX_DRAWN:
        text = f"{len(table):,} storages hold {rating(table['mwh'].sum())} MWh and deliver "
        text += f"{_power(table['discharge_mw'].sum())} in all. Each holds {span(table['mwh'])} MWh."
        efficiencies = table.loc[table["charge_mw"] > 0, "round_trip_percent"]
        return [f"{text} The round-trip efficiency is {span(efficiencies)}%." if len(efficiencies) else text]
    return [_storage(study, label, row) for label, row in table.iterrows()]


def _storage(study: Study, label: int, row: pd.Series) -> str:
    net = study.net
    subject = f"{title(net, 'storage', label)}, at {mention(net, 'bus', net.storage.at[label, 'bus'])},"
    power = _power(row["discharge_mw"])
    if texts(net.storage.loc[[label]], "sdp_shift")[0]:
        price = f" That costs {rating(row['deviation'])} EUR/MWh for each hour." if row["deviation"] else ""
        energy = f"{rating(row['mwh'] / 2)} MWh"
        return f"{subject} stands for demand that can be moved: up to {energy} either way, at {power}.{price}"
    if not row["mwh"]:
        return f"{subject} is a run-of-river plant that delivers {power}."
    sentences = [f"{subject} holds {rating(row['mwh'])} MWh and delivers {power}."]
    if row["charge_mw"]:
        efficiency = f"a round-trip efficiency of {row['round_trip_percent']:.0f}%"
        sentences.append(f"It charges at {_power(row['charge_mw'])}, with {efficiency}.")
        sentences.append(f"Wear costs {rating(row['wear'])} EUR/MWh." if row["wear"] else "No cost of wear is counted.")
    if row["inflow_mw"]:
        sentences.append(f"Its inflow, before any noise, is {rating(row['inflow_mw'])} MW on average.")
    if row["self_discharge_percent"]:
        sentences.append(f"It loses {row['self_discharge_percent']:.2g}% of its energy a day.")
    if not study.horizon.repeats:
        sentences.append(f"It starts with {rating(row['initial_mwh'])} MWh.")
    return " ".join(sentences)


def _power(mw: float) -> str:
    return f"up to {rating(mw)} MW" if np.isfinite(mw) else "any power"


def _period(study: Study) -> str:
    problem = study.problem
    horizon = study.horizon
    start = f" from {pd.Timestamp(problem.times[0]):%d %b %Y, %H:%M}" if study.is_dated else ""
    text = f"The study covers {duration(problem.hours)}{start}, in steps of {duration(problem.step_hours)}. "
    if horizon.repeats:
        text += "It is taken to repeat for ever, so energy that is left at its end keeps its value."
    elif horizon.end_cuts is not None:
        text += "Energy that is left at its end is valued by a given function of the levels."
    else:
        text += f"Energy that is left at its end is worth {rating(horizon.end_price)} EUR/MWh."
    if horizon.discount < 1:
        text += f" Money is discounted at {_discount_rate(study)}."
    return text


def _discount_rate(study: Study) -> str:
    discount = study.horizon.discount
    stages_a_year = HOURS_PER_YEAR / (study.problem.stage_edges[1] * study.problem.step_hours)
    if discount**stages_a_year < 0.5:  # it cannot be meant as a yearly rate
        return f"{100 * (1 - discount):.3g}% a stage"
    return f"{100 * (discount**-stages_a_year - 1):.3g}% a year"


def _uncertainty(study: Study) -> list[str]:
    process = study.problem.process
    if study.is_certain:
        return ["None. Real operation, on forecasts, does less well."]
    stage = duration(study.problem.stage_edges[1] * study.problem.step_hours)
    found = [
        f"The operator knows each stage of {stage} exactly when it starts, and only the probabilities of later ones."
    ]
    known = read_definitions(Reader(study.net))
    for column, name in enumerate(process.names[:_MAX_NOISES]):
        moments = np.array([_moments(*by_name[name]) for by_name in known.values() if name in by_name])
        drivers = study.problem.drivers
        role = "is added to" if column in drivers.noise[drivers.sums] else "multiplies"
        mean, std = (span(values.round(3)) for values in moments.T)
        by_weather = ", depending on the weather" * (len(moments) > 1)
        found.append(
            f'The noise "{name}" {role} {_inputs_under(study, name)}. '
            f"Its mean is {mean} and its standard deviation {std}{by_weather}. {_memory(study, column)}"
        )
    if len(process.names) > _MAX_NOISES:
        found.append(f"The study has {count(len(process.names) - _MAX_NOISES, 'further noise')}.")
    if process.is_chain:
        found.append(f"The weather moves at random between the types {listed(map(str, process.types))}.")
    elif process.known_weather:
        found.append("The type of each period's weather is taken as known in advance.")
    if risk := study.objective.risk:
        found.append(
            f"The operation is cautious: in each stage it puts a weight of {risk.weight:g} on the worst "
            f"{100 * risk.tail_probability:g}% of the outcomes (conditional value at risk)."
        )
    return found


def _moments(distribution: Distribution, column: int) -> tuple[float, float]:
    points = distribution.discrete
    mean = points.mean[column]
    return mean, np.sqrt(points.probabilities @ (points.values[:, column] - mean) ** 2)


def _inputs_under(study: Study, noise: str) -> str:
    net = study.net
    found = ["PV output"] * (noise in texts(get_table(net, "sdp_pv"), "noise"))
    found += ["the tariff's prices"] * (noise in texts(get_table(net, "sdp_tariff"), "noise"))
    for table, variables in LINKABLE.items():
        for variable in variables:
            if noise in texts(get_table(net, table), link_columns(variable)[1]):
                found.append(_NOISY_INPUTS.get(variable) or _NOISY_INPUTS.get(table, f"{table}.{variable}"))
    return listed(dict.fromkeys(found or ["other inputs"]))


def _memory(study: Study, column: int) -> str:
    for memory in study.problem.process.memories:
        if column in memory.columns:
            return f"It persists, with a correlation of about {memory.persistence:.2f} from one stage to the next."
    return "It is drawn anew in each stage."


def _shedding(study: Study) -> list[str]:
    units = Units.of(study.problem)
    prices = units.shedding_price[units.may_shed]
    if not len(prices):
        return []
    text = f"Demand that cannot be served costs {span(prices)} EUR/MWh"
    is_default = np.isin(prices, [DEFAULT_PENALTY, units.default_shedding_price]).all()
    text += ", which is the program's default." if is_default else "."
    if np.isfinite(shed_mwh := study.total("energy_not_served_mwh")):
        text += f" {number(shed_mwh)} MWh go unserved." if number(shed_mwh) != "0" else " All demand is served."
    if study.total("avoided_shedding_eur") > 0.01:
        text += f" Of the saving, about {euros(study.total('avoided_shedding_eur'))} is shedding that is avoided."
    return [text]


def _network(study: Study) -> str:
    if not len(Grid.of(study.problem).keys) and not study.saved.settings.is_ac:
        return "The net has no lines or transformers, so no limits, voltages or losses of a grid are counted."
    text = f"The {len(study.net.bus):,} buses are modelled by {_MODELS[study.summary['formulation']]}"
    if n_outages := len(study.problem.components.get(Outages, ())):
        return f"{text} Its limits also hold after any one of {count(n_outages, 'outage')}."
    return f"{text} No outages are considered."


def _ac_check(study: Study) -> str:
    net = study.net
    if has(net, "ac_check"):
        table = net.res_sdp_ac_check
        text = f"An AC power flow of one scenario converges in {table['converged'].sum():,} of {len(table):,} steps."
        return text + _extremes(table["min_vm_pu"].min(), table["max_vm_pu"].max(), table["max_loading_percent"].max())
    if study.saved.settings.is_ac:
        text = "The voltages and flows in this report come from an exact AC power flow of each simulated step."
        text += "" if study.is_certain else " The highest and the lowest 5% of the scenarios are left aside here."
        return text + _extremes(net.res_sdp_bus["vm_pu_q05"].min(), net.res_sdp_bus["vm_pu_q95"].max(), np.nan)
    is_limited = {
        "voltage": has_voltage_limits(net),
        "loading": np.isfinite(Grid.of(study.problem).limit_mw.scale).any(),
    }
    unchecked = " or ".join(what for what, is_set in is_limited.items() if not is_set)
    caveat = f" The net sets no limits on {unchecked}, so it may still be unable to carry this." if unchecked else ""
    if not any(is_limited.values()):
        return f"None was made.{caveat}"
    faults = faults_of_dc_dispatch(net, study.saved, net)
    if faults is None:
        return "None was made, because the net's data do not allow an AC power flow."
    if faults:
        return f"The grid cannot carry this operation. In the most stressed steps, an AC power flow {listed(faults)}."
    return f"In the most stressed steps of the mean operation, an AC power flow breaks no limit that is set.{caveat}"


def _extremes(min_vm_pu: float, max_vm_pu: float, loading_percent: float) -> str:
    text = f" Voltages lie between {min_vm_pu:.3f} and {max_vm_pu:.3f} p.u." if np.isfinite(min_vm_pu) else ""
    return text + (f" The highest loading is {loading_percent:.0f}%." if np.isfinite(loading_percent) else "")
