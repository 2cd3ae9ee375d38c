"""What the report says, section by section."""

import os
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp import plots
from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import as_text, flags, get_table
from pp_sdp.model.components.storage import Storages
from pp_sdp.plots.storages import capacities
from pp_sdp.policy.cuts import Cuts
from pp_sdp.report.markup import bullets, cards, document, figure, grid, number, paragraph, table
from pp_sdp.results.grid_tables import GRID_TABLES
from pp_sdp.results.reading import by_step, congestion, earnings, has, step_hours, summary, title
from pp_sdp.results.saved import Saved, load_policy

_MAX_STORAGES_DRAWN = 4
_MAX_SMALL_MAP = 60  # buses
_MAX_NARROW_STEPS = 700  # longer studies take the page's whole width
_REVENUE = (
    "Revenue is what a storage sells less what it buys, at nodal prices. The saving is the fall in the whole net's "
    "cost. They differ because a storage evens out the prices that it trades at, and because revenue leaves out wear, "
    "discounting and the worth of any change in level from start to end."
)


def write_report(net: pandapowerNet, path: str | os.PathLike[str]) -> None:
    """Write a run's results as one HTML file that needs no other file and no network.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    path : str or path
        A name that ends in .html, in a folder that exists. A file of that name is replaced once the new one is whole.

    Raises
    ------
    InputError
        The net has no results or has changed since its run, or the file cannot be written.
    """
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"path is {path!r}. Give a file name that ends in .html.")
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"path: there is no folder {target.parent}. Create it first.")
    page = _page(net)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(page, encoding="utf-8", errors="replace")
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: the file cannot be written: {error.strerror}.") from error
    finally:
        draft.unlink(missing_ok=True)


def _page(net: pandapowerNet) -> str:
    run = summary(net)
    saved = load_policy(net)
    sections = {}
    if has(net, "warning"):
        sections["Warnings"] = bullets(map(str, net.res_sdp_warning["message"]))
    if has(net, "smv"):
        sections["Storage"] = _storage(net)
    if has(net, "bus"):
        sections |= {"Prices": _prices(net), "Network": _network(net), "Units": _units(net)}
    sections["Convergence"] = grid([figure(plots.plot_convergence, net), _settings(run, saved)])
    top = cards(headlines(net))
    if not run["n_paths"]:
        top += paragraph("Nothing was simulated, so there are no prices, levels or revenues to show.")
    elif not has(net, "bus"):
        top += paragraph(
            "The net was saved without its simulated tables, so prices, levels and revenues are not shown."
        )
    return document(as_text(net.get("name")) or "Storage values and nodal prices", _lead(net, saved), top, sections)


def _lead(net: pandapowerNet, saved: Saved) -> str:
    problem = saved.problem
    objective = saved.settings.objective
    dated = flags(get_table(net, "sdp_axis"), "dated", False).any()
    start = f" from {pd.Timestamp(problem.times[0]):%d %b %Y %H:%M}" if dated else ""
    return (
        f"{_count(len(net.bus), 'bus', 'buses')} and {_count(len(Storages.of(problem)), 'optimised storage')}. "
        f"{_count(len(problem.times), 'step')} of {problem.step_hours:g} h{start} in "
        f"{_count(problem.n_stages, 'stage')}{', repeated for ever' * objective.infinite}."
    )


def headlines(net: pandapowerNet) -> list[tuple[str, str, str]]:
    """The main figures of a run: what, how much, and a remark."""
    run = summary(net)
    objective = load_policy(net).settings.objective
    values = pd.to_numeric(run, errors="coerce").astype(float)
    span = "of all steps"
    if objective.infinite:
        span = "of one pass through the profiles" if objective.discount == 1 else "of all future, discounted"
    span += ", a lower bound" * (run["method"] == "SDDP" or len(Storages.of(load_policy(net).problem)) > 1)
    error = values["simulated_cost_se_eur"]
    gap = values["gap_percent"]
    paths = _count(int(run["n_paths"]), "path") + (f", standard error {number(error)}" if np.isfinite(error) else "")
    mean = "mean over the paths"
    if _is_certain(net):
        paths = "of following the policy"
        mean = "over all steps"
    price = by_step(net, "bus", "lam_p").to_numpy().mean() if has(net, "bus") else np.nan
    figures = [
        ("Risk-adjusted cost" if objective.risk else "Expected cost", values["expected_cost_eur"], "EUR", span),
        ("Simulated cost", values["simulated_cost_eur"], "EUR", paths),
        ("Saved by storage", values["storage_saving_eur"], "EUR", "against storing nothing"),
        ("Mean price", price, "EUR/MWh", "over buses and steps"),
        ("Energy not served", values["energy_not_served_mwh"], "MWh", mean),
        ("Curtailed", values["curtailed_mwh"], "MWh", mean),
    ]
    effort = _count(int(run["iterations"]), "iteration") + (f", gap {gap:.3g}%" if np.isfinite(gap) else "")
    known = [(what, f"{number(value)} {unit}", remark) for what, value, unit, remark in figures if np.isfinite(value)]
    return [*known, (str(run["method"]), "Converged" if run["converged"] else "Not converged", effort)]


def _storage(net: pandapowerNet) -> str:
    sizes = capacities(net)
    is_simulated = has(net, "storage")
    text = "The marginal value is what one more MWh in the storage is worth. The storage charges when the price is "
    text += "below it and discharges when the price is above it, losses and wear aside."
    if len(sizes) > _MAX_STORAGES_DRAWN:
        text += f" The {_MAX_STORAGES_DRAWN} largest of {len(sizes):,} storages are drawn."
    parts = [figure(plots.plot_levels, net, wide=True)] if is_simulated and len(sizes) > _MAX_STORAGES_DRAWN else []
    for label in sizes[sizes > 0].index[:_MAX_STORAGES_DRAWN]:
        parts.append(figure(plots.plot_smv_map, net, label, wide=_is_long(net)))
        parts += [figure(plots.plot_levels, net, label, wide=_is_long(net))] if is_simulated else []
    if is_simulated:
        discharged = by_step(net, "storage", "discharge_mw").sum() * step_hours(net)
        level, value = (by_step(net, "storage", name).mean() for name in ("soc_percent", "smv_eur_per_mwh"))
        revenue = by_step(net, "storage", "revenue_eur").sum()
        heads = ["Storage", "Capacity (MWh)", "Discharged (MWh)", "Mean level (%)"]
        heads += ["Mean marginal value (EUR/MWh)", "Revenue (EUR)"]
        rows = [
            [title(net, "storage", n), sizes[n], discharged[n], level[n], value[n], revenue[n]] for n in sizes.index
        ]
        parts.append(table("Storages, the largest first", heads, rows, wide=True))
    return paragraph(text) + grid(parts) + (paragraph(_REVENUE) if is_simulated else "")


def _prices(net: pandapowerNet) -> str:
    prices = by_step(net, "bus", "lam_p")
    order = prices.mean().sort_values(ascending=False, kind="stable").index
    dearest = order[0]
    cheapest = order[-1]
    wide = _is_long(net)
    differ = not np.allclose(prices[dearest], prices[cheapest], atol=1e-4)
    parts = [figure(plots.plot_prices, net, wide=wide), figure(plots.plot_price_duration, net, wide=wide)]
    parts += [figure(plots.plot_prices, net, bus, wide=wide) for bus in ([dearest, cheapest] if differ else [dearest])]
    text = "A price is the cost of one more MWh of load at a bus."
    text += "" if _is_certain(net) else " A fan shows its spread over the paths."
    text += " The dearest and the cheapest bus are drawn on their own." if differ else ""
    return paragraph(text) + grid(parts)


def _network(net: pandapowerNet) -> str:
    prices = by_step(net, "bus", "lam_p")
    congested = congestion(net)
    large = len(net.bus) > _MAX_SMALL_MAP
    parts = [figure(plots.plot_price_map, net, height=8 if large else 4.2, wide=large)]
    if "vm_pu" in net.res_sdp_bus and net.res_sdp_bus["vm_pu"].notna().any():
        parts += [figure(plots.plot_voltages, net, wide=_is_long(net)), figure(plots.plot_voltage_profile, net)]
    figures = pd.concat([prices.mean(), prices.min(), prices.max()], axis=1).sort_values(0, ascending=False)
    rows = [[title(net, "bus", bus), *values] for bus, *values in figures.itertuples()]
    heads = ["Bus", "Mean", "Lowest step", "Highest step"]
    parts.append(table("Mean prices in EUR/MWh, the dearest bus first", heads, rows))
    if not len(congested):
        return paragraph("No branch is congested.") + grid(parts)
    rows = [[title(net, *key), *values] for key, *values in congested.itertuples()]
    heads = ["Branch", "Steps congested (%)", "Mean shadow price (EUR/MWh)"]
    parts.append(table("Congested branches, the dearest first", heads, rows))
    parts += [figure(plots.plot_loading, net, wide=_is_long(net))] if _has_grid_model(net) else []
    where = "" if _is_certain(net) else " on any path"
    return paragraph(f"A branch is congested in a step if its limit has a shadow price{where}.") + grid(parts)


def _units(net: pandapowerNet) -> str:
    parts = [figure(plots.plot_dispatch, net, wide=True)]
    rows = [[title(net, *key), revenue, cost, revenue - cost] for key, revenue, cost in earnings(net).itertuples()]
    if rows:
        heads = ["Unit", "Revenue", "Operating cost", "Margin"]
        parts += [
            figure(plots.plot_revenue, net, height=4.2),
            table("EUR over all steps, at nodal prices", heads, rows),
        ]
    return grid(parts)


def _settings(run: pd.Series, saved: Saved) -> str:
    objective = saved.settings.objective
    rows = [["Hours a stage", saved.problem.stage_edges[1] * saved.problem.step_hours]]
    rows += [["Discount factor from stage to stage", f"{objective.discount:.12g}"]]
    rows += (
        []
        if objective.infinite
        else [
            [
                "End value (EUR/MWh)",
                "a function of the levels" if isinstance(objective.end_value, Cuts) else objective.end_value,
            ]
        ]
    )
    if objective.risk:
        rows += [["CVaR tail probability", objective.risk.tail_probability], ["CVaR weight", objective.risk.weight]]
    if pd.notna(run["policy_cost_eur"]):
        rows += [["The policy's cost (EUR)", run["policy_cost_eur"]]]
        rows += [["Its standard error", run["policy_cost_se_eur"]]] if saved.problem.process.names else []
        rows += [["Gap (% of what the storages save)", run["gap_percent_of_saving"]]]
    return table(f"The run, in the formulation {run['formulation']!r}", ["", "Value"], rows)


def _has_grid_model(net: pandapowerNet) -> bool:
    """Whether the run had voltages or outages."""
    return any(name in net for name in GRID_TABLES)


def _is_certain(net: pandapowerNet) -> bool:
    return not load_policy(net).problem.process.names


def _is_long(net: pandapowerNet) -> bool:
    return len(get_table(net, "sdp_profile")) > _MAX_NARROW_STEPS


def _count(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
