"""The policy as plain tables on the net, and back."""

import hashlib
import pickle
import uuid
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.convert.study import to_problem
from pp_sdp.errors import InputError
from pp_sdp.inputs.controllers import check_not_held
from pp_sdp.inputs.tables import as_text, get_table
from pp_sdp.methods.engine import Engine
from pp_sdp.methods.policy import Policy, state_chances
from pp_sdp.methods.risk import CVaR
from pp_sdp.problem import Problem
from pp_sdp.results.fingerprint import constraints_fingerprint, fingerprint
from pp_sdp.results.storage_values import spline_table
from pp_sdp.settings import ExtraConstraints, Settings, checked_objective
from pp_sdp.solver.stage import Future
from pp_sdp.values.curve import Curve
from pp_sdp.values.cuts import Cuts

POLICY_TABLES = ("sdp_policy", "sdp_fingerprint", "sdp_curve", "sdp_cut", "sdp_spline", "sdp_mean_level", "sdp_label")

# A function cannot be saved with a net. While Python runs it is kept here, under the key that the policy carries.
_functions: dict[str, ExtraConstraints] = {}
_latest: dict[bytes, "Saved"] = {}


@dataclass(frozen=True, eq=False)
class Saved:
    """A policy, with the problem and the settings that it was made for."""

    problem: Problem
    settings: Settings
    policy: Policy
    mean_levels: np.ndarray  # by stage and storage
    constraints: float | None  # the fingerprint of the user's constraints, if there were any


def policy_tables(saved: Saved) -> dict[str, pd.DataFrame]:
    problem, settings, objective = saved.problem, saved.settings, saved.settings.objective
    row = {
        "stage_hours": settings.stage_hours,
        "horizon": "infinite" if objective.infinite else "finite",
        "end_value_eur_per_mwh": objective.end_value,
        "discount": objective.discount,
        "tail_probability": objective.risk.tail_probability if objective.risk else 1.0,
        "risk_weight": objective.risk.weight if objective.risk else 0.0,
        "formulation": settings.formulation,
        "constraints_key": _remember(settings.extra_constraints),
        "constraints_fingerprint": np.nan if saved.constraints is None else saved.constraints,
    }
    marks = fingerprint(problem)
    tables = {
        "sdp_policy": pd.DataFrame([row]),
        "sdp_fingerprint": pd.DataFrame({"part": list(marks), "value": [mark.value for mark in marks.values()]}),
    }
    n_storages = len(problem.storages)
    is_curve = isinstance(saved.policy.functions[0][0], Curve)
    if is_curve and n_storages:
        tables["sdp_spline"] = spline_table(problem, saved.policy)
    if n_storages > 1:
        tables["sdp_mean_level"] = pd.DataFrame(saved.mean_levels, columns=_numbered("e_mwh", n_storages))
    keys = [(stage, state) for stage, row in enumerate(saved.policy.functions) for state in range(len(row))]
    parts = [_rows(saved.policy.functions[stage][state]) for stage, state in keys]
    names = ["e_mwh", "cost_eur", "offset_eur"]
    if not is_curve:
        names = ["cost_eur", *_numbered("e_mwh", n_storages), *_numbered("slope", n_storages)]
    table = pd.DataFrame(np.repeat(keys, [len(part) for part in parts], axis=0), columns=["stage", "state"])
    table = pd.concat([table, pd.DataFrame(np.vstack(parts), columns=names)], axis=1)
    return tables | {"sdp_curve" if is_curve else "sdp_cut": table}


def load_policy(net: pandapowerNet) -> Saved:
    """The policy on the net. Raises if there is none, or if the net has changed since."""
    if not isinstance(net, pandapowerNet) or not len(get_table(net, "sdp_policy")):
        raise InputError("The net has no policy. Call run_sdp(net) first.")
    if len(net.sdp_policy) > 1:
        raise InputError("net.sdp_policy holds the policies of several nets, as after merge_nets. Call run_sdp again.")
    check_not_held(net)
    # Reading and checking a net takes far longer than a look-up in its policy, so the last one read is kept.
    tables = [
        (name, table)
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("res_", "_", "sdp_spline"))
    ]
    digest = hashlib.sha1(pickle.dumps([net.sn_mva, *(item for item in tables if "object" not in item[1])])).digest()
    saved = _latest.get(digest)
    if saved is None:
        saved = _read(net)
        _latest.clear()
        _latest[digest] = saved
    return saved


def check_constraints(saved: Saved, engine: Engine | None) -> None:
    """The user's constraints in `engine`, or none without one, must be those that the policy was made under."""
    found = None if engine is None else constraints_fingerprint(engine.programs[max(engine.programs)])
    if found is None and saved.constraints is not None:
        raise InputError("The policy was made with extra_constraints, which a file cannot hold. Give them again.")
    if found is not None and (saved.constraints is None or not found.matches(saved.constraints)):
        raise InputError("The policy no longer matches the net (changed: extra_constraints). Call run_sdp again.")


def _read(net: pandapowerNet) -> Saved:
    row = net.sdp_policy.iloc[0]
    risk = CVaR(tail_probability=float(row["tail_probability"]), weight=float(row["risk_weight"]))
    objective = checked_objective(row["horizon"], row["end_value_eur_per_mwh"], row["discount"], risk)
    key = as_text(row["constraints_key"])
    settings = Settings(float(row["stage_hours"]), objective, row["formulation"], _functions.get(key or ""))
    problem, _ = to_problem(net, settings.stage_hours, all_profiles=key is not None)
    known = dict(get_table(net, "sdp_fingerprint").to_numpy())
    marks = fingerprint(problem)
    changed = [part for part, mark in marks.items() if not mark.matches(known.get(part, np.nan))]
    if changed := changed + [part for part in known if part not in marks]:
        raise InputError(f"The policy no longer matches the net (changed: {', '.join(changed)}). Call run_sdp again.")

    is_curve = "sdp_curve" in net
    table = get_table(net, "sdp_curve" if is_curve else "sdp_cut")
    functions: list[list[Future]] = [[] for _ in range(problem.n_stages + 1)]
    if len(table):
        values = table.sort_index().to_numpy(dtype=float)
        for part in np.split(values, np.flatnonzero(np.diff(values[:, :2], axis=0).any(axis=1)) + 1):
            functions[int(part[0, 0])].append(_function(part[:, 2:], is_curve))
    expected = [len(state_chances(problem, 0))] + [len(problem.process.states)] * problem.n_stages
    if [len(row) for row in functions] != expected:
        raise InputError("net.sdp_curve or net.sdp_cut: part of the policy is missing. Call run_sdp again.")
    levels = get_table(net, "sdp_mean_level").to_numpy(dtype=float)
    if not len(levels):
        levels = np.tile(problem.storages.initial_mwh, (len(functions), 1))
    constraints = None if key is None else float(row["constraints_fingerprint"])
    return Saved(problem, settings, Policy(objective, functions), levels, constraints)


def _remember(function: ExtraConstraints | None) -> str | None:
    if function is None:
        return None
    key = next((key for key, known in _functions.items() if known is function), f"f{uuid.uuid4().hex}")
    _functions[key] = function
    return key


def _numbered(name: str, count: int) -> list[str]:
    """Storages are numbered by their order, since their labels may change."""
    return [f"{name}_{number}" for number in range(count)]


def _rows(function: Future) -> np.ndarray:
    if isinstance(function, Curve):
        return np.column_stack([function.x, function.y, np.full(len(function.x), function.offset)])
    return np.column_stack([function.values, function.points, function.slopes])


def _function(rows: np.ndarray, is_curve: bool) -> Future:
    if is_curve:
        return Curve(rows[:, 0], rows[:, 1], float(rows[0, 2]))
    points, slopes = np.split(rows[:, 1:], 2, axis=1)
    return Cuts(points, rows[:, 0], slopes)
