"""A component that the package does not have, written by the recipe in CONTRIBUTING, with a state of its own."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pyomo.core as pyo
import pytest
from small_nets import buses, gen, profiles, result, run

import pp_sdp as sdp
from pp_sdp.convert import study
from pp_sdp.model import stage
from pp_sdp.model.component import Component, NotInPolicy
from pp_sdp.model.dispatch import Column, gather, positions
from pp_sdp.model.states import State


@dataclass(frozen=True, eq=False)
class Quotas(Component):
    """Generators that may make only so much energy in the whole study."""

    title = "quotas"

    labels: NotInPolicy[np.ndarray]
    quota_mwh: np.ndarray

    def __len__(self):
        return len(self.labels)

    def states(self):
        return [State("left_mwh", "left_before_mwh", 0 * self.quota_mwh, self.quota_mwh, self.quota_mwh)]

    def declare(self, model, problem):
        model.rationed = pyo.Set(initialize=self.labels.tolist())
        model.left_before_mwh = pyo.Var(model.rationed)
        model.left_mwh = pyo.Var(model.rationed, model.steps)

    def constrain(self, model, problem, data):
        @model.Constraint(model.rationed, model.steps)
        def quota_balance(m, label, t):
            before = m.left_mwh[label, t - 1] if t else m.left_before_mwh[label]
            return m.left_mwh[label, t] == before - m.step_hours * m.p_mw["gen", label, t]

    def read(self, dispatch, problem, data, solution):
        dispatch["left_mwh"] = solution.values("left_mwh")

    def columns(self, problem):
        rows = positions(problem.labels["gen"], [("gen", label) for label in self.labels], "gen")
        return {"gen": {"left_mwh": Column(lambda dispatch: gather(dispatch["left_mwh"], rows, np.nan))}}


@pytest.fixture
def net(monkeypatch):
    """A load of 1 MW at prices of 10, 50 and 30, each halved or not. A free generator has a quota of 1 MWh."""
    net = buses(1)
    profiles(net, price=[10, 50, 30])
    sdp.link(net, "gen", gen(net, 0, 1, slack=True), "cost", profile="price", noise="market")
    sdp.create_discrete_noise(net, {"market": [0.25, 1]})
    gen(net, 0, 0, max_mw=1, quota_mwh=1.0)
    pp.create_load(net, 0, 1)

    def with_quotas(*components):
        quotas = net.gen.quota_mwh.dropna()
        return stage.in_order(*components, Quotas(quotas.index.to_numpy(), quotas.to_numpy(float)))

    monkeypatch.setattr(stage, "COMPONENTS", [*stage.COMPONENTS, Quotas])
    monkeypatch.setattr(study, "in_order", with_quotas)
    return net


@pytest.mark.parametrize("method", [sdp.SDP(), sdp.SDDP(gap_percent=1e-6)])
def test_both_methods_ration_the_quota(net, method):
    """It is used at 50, and else kept for the last hour, where it saves 18.75 on average."""
    assert run(net, stage_hours=1, method=method, end_value_eur_per_mwh=99) == pytest.approx(90 * 0.625 - 68.75 / 2)
    paths = sdp.simulate(net, n_paths=20)
    is_dear = paths.observed.market.unstack()[1] == 1
    np.testing.assert_allclose(paths.table("gen", "left_mwh")[1].unstack()[1], ~is_dear, atol=1e-9)


def test_a_state_beside_a_storage_is_saved_simulated_and_compared(net):
    sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1, soc_percent=100)
    sdp.create_discrete_noise(net, {"market": [1]})
    # The battery and the quota cover the two dear hours.
    assert run(net, stage_hours=1) == pytest.approx(10)
    assert {"e_mwh_0", "left_mwh_0", "slope_1"} <= set(net.sdp_cut)
    loaded = pp.from_json_string(pp.to_json(net))
    np.testing.assert_allclose(sdp.simulate(loaded).table("gen", "p_mw").loc[0].stack(), result(net, "gen"), atol=1e-9)
    assert sdp.sev(loaded, 1, 1.0) == pytest.approx(30)
    assert sdp.dispatch(loaded, 1, 1.0)["gen"].p_mw[0] == pytest.approx(0)
    assert sdp.compare(loaded, n_paths=1).cost_eur[["perfect_foresight", "policy"]].tolist() == pytest.approx([10, 10])


def test_its_data_marks_the_policy_as_stale_with_no_list_to_keep(net):
    run(net, stage_hours=1)
    net.gen.loc[1, "quota_mwh"] = 1.001
    with pytest.raises(sdp.InputError, match="changed: quota_mwh of quotas"):
        sdp.simulate(net)
