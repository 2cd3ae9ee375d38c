"""The benchmarks of the linear AC model and of outages."""

import copy

import feeders
import numpy as np
import pandapower as pp
import pandas as pd
import studies
from timing import run, timed

import pp_sdp as sdp


def _slower(work, ours, peer, name, target, note=""):
    ratio = ours.seconds / peer.seconds
    return work, ours, f"{name}: {peer}", f"{ratio:.2g} times the time{note}", f"at most {target}", ratio <= target


def ac_days():
    """Each sunny day with no noise against runpp, and against the cost of its AC optimum."""
    for name, (make, known_cost) in feeders.DAYS.items():
        net = make()
        ours = run(net, formulation="linear_ac", horizon="finite", n_paths=1)
        errors = feeders.replay(net, feeders.mean_results(net), range(24))
        cost_error = abs(ours.result.expected_cost_eur / known_cost - 1) if known_cost else 0
        outcome = _errors(errors) + f"; cost off by {cost_error:.3%}" * bool(known_cost)
        met = max(errors.vm, errors.beyond_vm) < 0.001 and errors.losses < 0.01 and errors.beyond_loading < 1
        yield f"{name}, no noise", ours, "`runpp`", outcome, "0.001 p.u., 1%; cost 0.2%", met and cost_error < 0.002


def ac_outcomes():
    """The same days with PV 25% and load 15% off, without and with reactive power from the inverters."""
    for name, (make, _) in feeders.DAYS.items():
        plain = feeders.with_noise(make())
        for share, target in ((0, 0.002), (0.33, 0.01)):
            net = copy.deepcopy(plain)
            if share:
                net.sgen["max_q_mvar"] = share * net.sgen.p_mw
                net.sgen["min_q_mvar"] = -share * net.sgen.p_mw
            ours = run(net, formulation="linear_ac", horizon="finite", n_paths=0, method=sdp.SDP(max_iterations=1))
            found = []
            for draw in ({"output": 1.25, "use": 0.85}, {"output": 0.75, "use": 1.15}):
                paths = sdp.simulate(net, observed=pd.DataFrame([draw] * 8), progress=False)
                found.append(feeders.replay(net, lambda *key, paths=paths: paths.table(*key).loc[0], range(24)))
            errors = pd.DataFrame(found).max()
            met = errors.beyond_vm < target and errors.beyond_loading < 4
            work = f"{name}, other outcomes" + ", with reactive power" * bool(share)
            yield work, ours, "`runpp`", _errors(errors), f"beyond by {target} p.u., 4%", met


def _errors(errors):
    return (
        f"voltages off by {errors.vm:.0e} p.u. and losses by {errors.losses:.0e}; beyond the limits by "
        f"{max(errors.beyond_vm, 0):.4f} p.u. and {max(errors.beyond_loading, 0):.1f}%"
    )


def _rural_week(n_storages):
    net = studies.feeder()
    del net["profiles"]
    net.storage = net.storage.nlargest(n_storages, "max_e_mwh").sort_index()
    return net


def ac_week():
    net = _rural_week(1)
    dc = run(net, 2)
    ours = run(net, 2, formulation="linear_ac")
    yield _slower("A week on 1-MV-rural, one storage, `linear_ac`", ours, dc, "DC", 10)
    peer = timed(_runopp_hours(net))
    outcome = f"{peer.seconds / ours.seconds:.2g} times faster"
    yield (
        "The same",
        ours,
        f"`runopp`, one certain week: {peer}, {peer.result} of 168 hours converge",
        outcome,
        "",
        True,
    )


def ac_fleet():
    net = _rural_week(90)
    dc = run(net)
    ours = run(net, formulation="linear_ac")
    note = f"; gap {ours.result.gap_percent_of_saving:.2g}% of the saving"
    yield _slower("A week on 1-MV-rural, 90 storages, `linear_ac`", ours, dc, "DC", 3, note)


def _runopp_hours(study):
    """A function that solves each hour at its mean inputs, with no storage, and counts those that converge."""
    net = copy.deepcopy(study)
    load = {name: sdp.result_frame(study, "load", name).to_numpy() for name in ("p_mw", "q_mvar")}
    available_mw = sum(sdp.result_frame(study, "sgen", name).to_numpy() for name in ("p_mw", "curtailed_mw"))
    net.storage = net.storage.iloc[:0]
    net.pwl_cost = net.pwl_cost.iloc[:0]
    net.sgen[["min_q_mvar", "max_q_mvar"]] = 0.0
    net.ext_grid["controllable"] = False
    cost = pp.create_poly_cost(net, 0, "ext_grid", 0)

    def solve():
        converged = 0
        for step, price in enumerate(study.sdp_profile.price):
            net.load["p_mw"] = load["p_mw"][step]
            net.load["q_mvar"] = load["q_mvar"][step]
            net.sgen["max_p_mw"] = available_mw[step]
            net.poly_cost.loc[cost, "cp1_eur_per_mw"] = price
            try:
                pp.runopp(net, calculate_voltage_angles=False, numba=False)
            except pp.OPFNotConverged:
                continue
            converged += 1
        return converged

    return solve


def outages():
    net = studies.week_on("case118", 1)
    intact = run(net, 2)
    ours = run(net, 2, contingencies="all")
    work = f"A week on `case118` with all {len(net.sdp_outage)} outages"
    yield _slower(work, ours, intact, "Intact", 3)

    import pypsa_week

    net.sdp_pv["noise"] = None
    net.sgen["scaling"] = 0.6
    certain = run(net, contingencies="all", n_paths=0)
    peer = timed(pypsa_week.prepare(net, net.sdp_outage.branch))
    agree = np.isclose(peer.result.objective, certain.result.expected_cost_eur, rtol=1e-4)
    outcome = f"{peer.seconds / ours.seconds:.2g} times faster; a certain week's costs differ by "
    outcome += f"{abs(certain.result.expected_cost_eur / peer.result.objective - 1):.0e}"
    yield "The same", ours, f"PyPSA, one certain secure week: {peer}", outcome, "the same cost", agree


GRID = (ac_days, ac_outcomes, ac_week, ac_fleet, outages)
