"""Write the report's file, with its parts in order."""

import os
import uuid
from pathlib import Path

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp import plots
from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import as_text
from pp_sdp.report.answer import answer
from pp_sdp.report.basis import basis
from pp_sdp.report.markup import document, figure, grid, paragraph, table
from pp_sdp.report.network import network_part, price_part, unit_part
from pp_sdp.report.river import river_part
from pp_sdp.report.storage import storage_part
from pp_sdp.report.study import Study
from pp_sdp.report.tariffs import reserve_part, tariff_part
from pp_sdp.report.words import count
from pp_sdp.results.reading import has

_METHODS = {"SDP": "stochastic dynamic programming (SDP)", "SDDP": "stochastic dual dynamic programming (SDDP)"}
_SIMULATED = {
    "simulated_cost_eur": "Mean cost of the simulated scenarios",
    "simulated_cost_se_eur": "Its standard error",
}


def write_report(net: pandapowerNet, path: str | os.PathLike[str]) -> None:
    """Write a run's results as one HTML file that needs no other file and no network.

    The report says what the storages earn or save, how sure that is and what it rests on. It then shows the operation,
    the prices and the limits of the network, in views that suit the study's length and size.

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
    page = _page(Study(net))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(page, encoding="utf-8", errors="replace")
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: the file cannot be written: {error.strerror}.") from error
    finally:
        draft.unlink(missing_ok=True)


def _page(study: Study) -> str:
    net = study.net
    parts = [
        ("What this rests on", basis, True),
        ("Storage", storage_part, has(net, "smv") or has(net, "earnings")),
        ("River", river_part, study.on_rivers and has(net, "smv")),
        ("Tariff", tariff_part, study.has_steps and has(net, "bill")),
        ("Reserves", reserve_part, study.has_steps and has(net, "reserve")),
        ("Prices", price_part, study.has_steps),
        ("Network", network_part, study.has_steps and len(net.bus) > 1),
        ("Dispatch", unit_part, study.has_steps and not study.only_trades),
        ("The calculation", _calculation, True),
    ]
    sections = {heading: write(study) for heading, write, is_shown in parts if is_shown}
    title = as_text(net.get("name")) or ("The value of storage" if len(study.storages) else "Dispatch and prices")
    return document(title, answer(study), sections)


def _calculation(study: Study) -> str:
    run = study.summary
    text = f"The operation was found by {_METHODS[run['method']]}, in {count(int(run['iterations']), 'iteration')}. "
    text += "It minimises the cost of running the whole net, in which income counts as a negative cost."
    optimum = "Lower bound on the cost" if np.isfinite(study.total("policy_cost_eur")) else "Optimised cost"
    for_risk = ", adjusted for risk" if study.objective.risk else ""
    costs = {"expected_cost_eur": optimum + for_risk}
    costs |= {"policy_cost_eur": "Cost of the operation found"}
    costs |= {} if study.is_certain else _SIMULATED
    costs |= {"storage_saving_eur": "Saving against idle storage" + for_risk}
    rows = [[what, study.total(column)] for column, what in costs.items() if np.isfinite(study.total(column))]
    caption = "Costs over all the future, discounted" if study.is_for_ever else "Costs"
    has_a_history = run["iterations"] > 2 and run.get("stopped_by") != "exact"
    views = [figure(plots.plot_convergence, study.net)] if has_a_history else []
    return paragraph(text) + grid([table(caption, ["", "EUR"], rows), *views])
