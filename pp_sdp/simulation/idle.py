"""Paths with the storages idle."""

from dataclasses import replace

import numpy as np

from pp_sdp.methods.baseline import Baseline
from pp_sdp.model.data import with_idle_storages
from pp_sdp.simulation.run import FULL_DISPATCH, Recorder, Run, run_policy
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
        run = run_policy(baseline.engine, baseline.policy, draws, record, show)
        end[:, states.others] = run.state
    return Run(run.costs, end)
