"""Write the policy as plain tables on the net, and read it back."""

import hashlib
import pickle
import uuid
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.convert.study import to_problem
from pp_sdp.convert.vast_limits import without_vast_limits
from pp_sdp.errors import InputError
from pp_sdp.inputs.controllers import check_not_held
from pp_sdp.inputs.tables import FORMAT_VERSION, as_text, get_table
from pp_sdp.model.components.storage import LEVEL
from pp_sdp.model.problem import Problem
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.risk import CVaR
from pp_sdp.policy.settings import ExtraConstraints, Settings, checked_objective
from pp_sdp.saved import fingerprint, format_1
from pp_sdp.saved.function_tables import FUNCTION_TABLES, function_table, read_functions
from pp_sdp.saved.grid_tables import GRID_TABLES, grid_tables, with_saved_outages, with_saved_points
from pp_sdp.solver.engine import Engine

POLICY_TABLES = (
    *("sdp_policy", "sdp_fingerprint", "sdp_label"),
    *(*FUNCTION_TABLES, "sdp_spline", "sdp_mean_level", "sdp_end_value"),
    *GRID_TABLES,
)

_LAST_WITH_VAST_LIMITS = 3  # up to this format, the fingerprint marked them as they were written

# A function cannot be saved with a net. While Python runs it is kept here, under the key that the policy carries.
_functions: dict[str, ExtraConstraints] = {}
# Reading and checking a net takes far longer than a look-up in its policy, so the last one read is kept.
_latest: dict[bytes, "Saved"] = {}


@dataclass(frozen=True, eq=False)
class Saved:
    """This holds a policy, with the problem and the settings that it was made for."""

    problem: Problem
    settings: Settings
    policy: Policy
    mean_states: np.ndarray  # at the start of each stage, and at the end
    constraints: float | None  # the fingerprint of the user's constraints, if there were any
    version: int = FORMAT_VERSION  # of the release that made the policy; the net's own rises with any edit


def policy_tables(saved: Saved) -> dict[str, pd.DataFrame]:
    settings = saved.settings
    objective = settings.objective
    horizon = objective.horizon
    row = {
        "stage_hours": settings.stage_hours,
        "horizon": horizon.name,
        "end_value_eur_per_mwh": horizon.end_price,
        "discount": horizon.discount,
        "tail_probability": objective.risk.tail_probability if objective.risk else 1.0,
        "risk_weight": objective.risk.weight if objective.risk else 0.0,
        "formulation": settings.formulation,
        "constraints_key": _remember(settings.extra_constraints),
        "constraints_fingerprint": np.nan if saved.constraints is None else saved.constraints,
        "version": saved.version,
    }
    marks = [(part, mark.value) for part, mark in fingerprint.fingerprint(saved.problem).items()]
    name, functions = function_table(saved.problem, saved.policy)
    tables = {
        "sdp_policy": pd.DataFrame([row]),
        "sdp_fingerprint": pd.DataFrame(marks, columns=["part", "value"]),
        name: functions,
        **grid_tables(saved.problem),
    }
    if saved.problem.states.names not in ([], [f"{LEVEL}_0"]):  # one level alone has no others to stand beside
        tables["sdp_mean_level"] = pd.DataFrame(saved.mean_states, columns=saved.problem.states.names)
    if (cuts := horizon.end_cuts) is not None:
        slopes = {f"slope_{number}": column for number, column in enumerate(cuts.slopes.T)}
        tables["sdp_end_value"] = pd.DataFrame({"cost_eur": cuts.intercepts, **slopes})
    return tables


def load_policy(net: pandapowerNet) -> Saved:
    """Return the policy on the net. Raise if there is none, or if the net has changed since."""
    if not isinstance(net, pandapowerNet) or not len(get_table(net, "sdp_policy")):
        raise InputError("The net has no policy. Call run_sdp(net) first.")
    if len(net.sdp_policy) > 1:
        raise InputError("net.sdp_policy holds the policies of several nets, as after merge_nets. Call run_sdp again.")
    check_not_held(net)
    digest = _digest(net)
    saved = _latest.get(digest)
    if saved is None:
        saved = _read(net)
        _latest.clear()
        _latest[digest] = saved
    return saved


def constraints_mark(engine: Engine, version: int = FORMAT_VERSION) -> fingerprint.Mark | None:
    """Mark the user's constraints in the program of the first stage, if there are any."""
    if engine.extend is None:
        return None
    program = engine.stage_program
    if version == 1:
        return format_1.constraints_fingerprint(program)
    return fingerprint.constraints_fingerprint(program.unwatched)


def check_constraints(saved: Saved, engine: Engine) -> None:
    """Check that the user's constraints in `engine` are those that the policy was made under."""
    mark = constraints_mark(engine, saved.version)
    if mark is None and saved.constraints is not None:
        raise InputError(
            "The policy was made with extra_constraints, which a file cannot hold. Give them again, as the argument "
            "extra_constraints."
        )
    if mark is not None and (saved.constraints is None or not mark.matches(saved.constraints)):
        raise InputError("The policy no longer matches the net (changed: extra_constraints). Call run_sdp again.")


def _digest(net: pandapowerNet) -> bytes:
    """Hash every table that `_read` may look at. Controllers hold objects, which need not pickle."""
    tables = [
        (name, table)
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and len(table) and "object" not in table
        if not name.startswith(("res_", "_", "sdp_spline", "sdp_label"))
    ]
    return hashlib.sha1(pickle.dumps([net.sn_mva, net.f_hz, net.get("user_pf_options"), *tables])).digest()


def _read(net: pandapowerNet) -> Saved:
    row = net.sdp_policy.iloc[0]
    version = int(row.get("version", 1))
    key = as_text(row["constraints_key"])
    stage_hours = float(row["stage_hours"])
    written, _ = to_problem(net, stage_hours, key is not None, row["formulation"] == "linear_ac", as_written=True)
    risk = CVaR(tail_probability=float(row["tail_probability"]), weight=float(row["risk_weight"]))
    objective = checked_objective(written.n_stages, row["horizon"], _end_value(net), row["discount"], risk)
    settings = Settings(stage_hours, objective, row["formulation"], _functions.get(key or ""))
    written = with_saved_outages(net, written)
    problem = without_vast_limits(written)
    marked = written if version <= _LAST_WITH_VAST_LIMITS else problem
    if changed := _changed_parts(net, (format_1 if version == 1 else fingerprint).fingerprint(marked)):
        raise InputError(f"The policy no longer matches the net (changed: {', '.join(changed)}). Call run_sdp again.")
    if settings.is_ac:
        problem = with_saved_points(net, problem)

    policy = Policy(objective, read_functions(net, problem, objective.horizon))
    mean_states = get_table(net, "sdp_mean_level").to_numpy(dtype=float)
    if not len(mean_states):
        mean_states = np.tile(problem.states.initial, (problem.n_stages + 1, 1))
    constraints = None if key is None else float(row["constraints_fingerprint"])
    return Saved(problem, settings, policy, mean_states, constraints, version)


def _end_value(net: pandapowerNet) -> float | Cuts:
    planes = get_table(net, "sdp_end_value").to_numpy(dtype=float)
    if not len(planes):
        return net.sdp_policy["end_value_eur_per_mwh"].iloc[0]
    return Cuts(np.zeros(planes[:, 1:].shape), planes[:, 0], planes[:, 1:])


def _changed_parts(net: pandapowerNet, marks: dict[str, fingerprint.Mark]) -> list[str]:
    saved = dict(get_table(net, "sdp_fingerprint").to_numpy())
    changed = [part for part, mark in marks.items() if not mark.matches(saved.get(part, np.nan))]
    return changed + [part for part in saved if part not in marks]


def _remember(function: ExtraConstraints | None) -> str | None:
    if function is None:
        return None
    key = next((key for key, known in _functions.items() if known is function), f"f{uuid.uuid4().hex}")
    _functions[key] = function
    return key
