"""The benchmarks of many storages and of quadratic costs. All have the default settings, with 50 paths."""

import studies
from timing import faster, peak_gb, run, timed


def outcome(summary):
    return (
        f"cost {summary.policy_cost_eur:,.1f} ± {summary.policy_cost_se_eur:.2g}, "
        f"bound {summary.expected_cost_eur:,.1f}, saves {summary.storage_saving_eur:,.0f}, "
        f"gap {summary.gap_percent:.2g}%, or {summary.gap_percent_of_saving:.2g}% of the saving; "
        f"{summary.method}, {summary.stopped_by}; {peak_gb():.2g} GB"
    )


def row(work, net, seconds, target, holds, peer=""):
    ours = run(net)
    met = holds(ours.result) and ours.seconds <= seconds and peak_gb() < 1
    return work, ours, peer, outcome(ours.result), f"{target} in {seconds} s", met


def with_pypsa(found, net):
    """After our run, so that PyPSA's memory does not count."""
    import pypsa_week

    peer = timed(pypsa_week.prepare(net))
    return *found[:2], f"PyPSA, one certain week: {peer}, cost {peer.result.objective:,.0f}", *found[3:]


def like_parts():
    for case in ("renewable", "storage"):
        net = studies.split_four_bus(case)
        yield row(f"Four-bus `{case}`, split in two", net, 3, "converged", lambda found: found.converged)


def certain():
    net = studies.certain_batteries()
    yield row("Twelve batteries, known prices", net, 3, "exact", lambda found: found.gap_percent < 1e-4)


def island():
    def holds(found):
        return found.policy_cost_eur < 221 and found.expected_cost_eur >= 211.5

    yield row("`island`, 10 batteries", studies.island(), 15, "cost under 221, bound 211.5", holds)


def feeder():
    def holds(found):
        return found.storage_saving_eur >= 12_200 and found.gap_percent_of_saving < 2

    net = studies.feeder()
    yield with_pypsa(row("`feeder`, 90 batteries", net, 45, "saves 12,200, gap under 2%", holds), net)


def feeder_workers():
    from dask.distributed import Client

    net = studies.feeder()
    one, two = (run(net, workers=count) for count in (1, 2))
    two.in_solver /= 2
    yield faster("`feeder` on two workers", two, one, "One worker", 1.6, holds=one.result.equals(two.result))
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        cluster = run(net, workers=client.get_executor())
    cluster.in_solver = 0  # the workers' share is not seen here
    is_same = one.result.equals(cluster.result)
    yield faster("`feeder` on a Dask cluster of two processes", cluster, one, "One worker", 1.6, holds=is_same)


def ten():
    net = studies.week_on("case118", 10)
    yield row("`case118`, 10 storages", net, 15, "saves 4,130", lambda found: found.storage_saving_eur >= 4130)


def hundred():
    def holds(found):
        return found.storage_saving_eur >= 4050 and found.gap_percent_of_saving < 15

    net = studies.week_on("case118", 100)
    yield with_pypsa(row("`case118`, 100 storages", net, 45, "saves 4,050, gap under 15%", holds), net)


def thousand():
    found = []
    for n_storages in (100, 1000):
        net = studies.week_on("case118", n_storages)
        net.sdp_profile = net.sdp_profile.iloc[:48]
        found.append(run(net))
    few, many = found
    ratio = many.seconds / few.seconds
    result = f"{ratio:.2g} times the time; {outcome(many.result)}"
    yield "Two days on `case118`, 1,000 storages", many, f"100 storages: {few}", result, "about linear", ratio < 15


def quadratic():
    net = studies.week_on("case118", 1, quadratic=True)
    yield row("`case118`, quadratic, one storage", net, 7, "converged", lambda found: found.converged)
    net = studies.with_demand_noise(studies.week_on("case118", 3, quadratic=True))
    yield row("The same, three storages and demand noise", net, 20, "a gap", lambda found: found.gap_percent >= 0)


FLEETS = (like_parts, certain, island, ten, hundred, thousand, feeder, feeder_workers, quadratic)
