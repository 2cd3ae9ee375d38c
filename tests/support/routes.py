"""One small study for each way in which `run_sdp` can find a policy. Each gives a net and its settings."""

from dataclasses import replace

import pandapower as pp
import state_studies
from random_studies import random_study, settings, to_net
from small_nets import buses, profiles

import pp_sdp as sdp

_SIZES = ("min_e_mwh", "max_e_mwh", "charge_mw", "discharge_mw", "inflow_mw")


def cut_into(study, shares):
    """The study with its one storage cut into like parts."""
    (whole,) = study.storages
    parts = [replace(whole, **{name: share * getattr(whole, name) for name in _SIZES}) for share in shares]
    return replace(study, storages=parts)


def without_noise(study):
    return replace(study, outcomes=[[(1.0, study.outcomes[0][0][1])]])


def _finite(study, **changes):
    return to_net(study), settings(study, **changes)


def _repeating(study, discount=1.0, **changes):
    return _finite(replace(study, end_value=0, discount=discount), horizon="infinite", **changes)


def _with_other_states(n_outcomes, **changes):
    study = state_studies.random_states(2, n_outcomes)
    net = state_studies.to_net(study)
    del net["sdp_state"]
    return net, {"stage_hours": study.h, "n_paths": 0} | changes


def _batteries_for_an_evening():
    """The best levels lie on a sharp corner of the future cost, which fitted curves miss."""
    net = buses(1)
    profiles(net, load=[0, 0, 1, 1], price=[50, 50, 400, 400])
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", profile="load", noise="demand")
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0, min_p_mw=0), "cost", profile="price")
    sdp.create_discrete_noise(net, {"demand": [0.9, 1.1]})
    for eta in (1, 0.8):
        sdp.create_storage(net, 0, 10, charge_mw=5, discharge_mw=0.8, soc_percent=0, eta_charge=eta)
    return net, {"stage_hours": 1, "horizon": "finite", "n_paths": 0}


ROUTES = {
    "no state": lambda: _repeating(random_study(0, 0, n_weathers=2, whole_stages=True)),
    "cost curves, finite": lambda: _finite(random_study(1)),
    "cost curves, long run": lambda: _repeating(random_study(2, n_weathers=2, whole_stages=True)),
    "cost curves, discounted": lambda: _repeating(random_study(3), 0.9),
    "levels": lambda: _finite(random_study(4), method=sdp.SDP(route="levels")),
    "like parts": lambda: _finite(cut_into(random_study(10), [0.3, 0.7])),
    "like parts under risk": lambda: _finite(cut_into(random_study(20, risk=True), [0.4, 0.6])),
    "fitted curves": lambda: _finite(random_study(3, 8)),
    "fitted curves, then cuts": _batteries_for_an_evening,
    "planned levels, finite": lambda: _finite(without_noise(random_study(1, 3, n_stages=6))),
    "planned levels, long run": lambda: _repeating(without_noise(random_study(2, 3, n_stages=6))),
    "planned levels, discounted": lambda: _repeating(without_noise(random_study(0, 3, n_stages=6)), 0.8),
    "planned states, finite": lambda: _with_other_states(1, horizon="finite"),
    "planned states, long run": lambda: _with_other_states(1),
    "planned states, discounted": lambda: _with_other_states(1, discount=0.8),
    "cuts, finite": lambda: _with_other_states(2, horizon="finite"),
    "cuts, long run": lambda: _with_other_states(2),
}
