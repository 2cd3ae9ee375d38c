"""Paths with the storages idle."""

from dataclasses import replace

import numpy as np

from pp_sdp.methods.baseline import Baseline
from pp_sdp.methods.training import IdleCosts
from pp_sdp.model.data import with_idle_storages
from pp_sdp.model.dispatch import PENALTIES
from pp_sdp.simulation.run import FULL_DISPATCH, Recorder, Run, run_policy
from pp_sdp.simulation.totals import totals
from pp_sdp.solver.engine import Engine
from pp_sdp.uncertainty.process import Draws


def run_idle(engine: Engine, baseline: Baseline | None, draws: Draws, record: Recorder, show: bool | None) -> Run:
    """Any other states follow the `baseline`. The storages end as they start, so they are not charged for losses."""
    states = engine.problem.states
    end = np.tile(states.initial, (len(draws), 1))
    if baseline is None:
        run = run_policy(engine, None, draws, record, show, replace(FULL_DISPATCH, change=with_idle_storages))
        end[:, states.others] = run.state[:, states.others]
    else:
        run = run_policy(baseline.engine, baseline.training.policy, draws, record, show)
        end[:, states.others] = run.state
    return Run(run.costs, end)


def baseline_costs(baseline: Baseline, draws: Draws, run: Run, penalties: np.ndarray, seed: int) -> IdleCosts:
    """With the penalties of all passes. `run` is the baseline's first, and `penalties` are its own, by stage."""
    paid = np.zeros(len(PENALTIES))
    if penalties.any():
        paid = totals(baseline.engine, baseline.training, draws, run, penalties, seed).penalties
    return IdleCosts(baseline.costs.total, **dict(zip(PENALTIES, paid.tolist(), strict=True)))
