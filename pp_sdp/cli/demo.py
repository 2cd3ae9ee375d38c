"""`pp-sdp demo` solves the paper's four cases and draws its figures 5 to 11."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from pandapower.auxiliary import pandapowerNet

from pp_sdp import plots
from pp_sdp.cli.interrupts import Interrupts
from pp_sdp.cli.output import output_folder
from pp_sdp.networks.paper import CASES, STORAGE_HOURS, four_bus
from pp_sdp.plots.style import SIZE
from pp_sdp.progress import bar, progress_bars
from pp_sdp.report import write_report
from pp_sdp.run import run_sdp

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _plot_clearness(net: pandapowerNet, ax: "Axes") -> None:
    plots.plot_noise(net, ax=ax).set_xlabel("Clearness index (share of clear-sky power)")
    _legend_in_words(ax)


def _plot_loads(net: pandapowerNet, ax: "Axes") -> None:
    plots.plot_profiles(net, ["industrial", "residential"], ax=ax).set_ylabel("Power (MW)")
    ax.set_title("Demand", loc="left", fontsize="medium", fontweight="bold")
    ax.set_ylim(bottom=0)
    _legend_in_words(ax)


def _legend_in_words(ax: "Axes") -> None:
    """The plots draw names as they are written, and these nets' names are identifiers."""
    if legend := ax.get_legend():
        for text in legend.get_texts():
            text.set_text(text.get_text().replace("_", " ").capitalize())


_WITHOUT_STORAGE: list[Callable] = [plots.plot_dispatch, plots.plot_prices]
_WITH_STORAGE: list[Callable] = [
    plots.plot_smv_map,
    plots.plot_levels,
    *(partial(plots.plot_prices, bus=b) for b in (1, 2)),
]
# By file: the case, and its panels.
_FIGURES: dict[str, tuple[str, list[Callable]]] = {
    "fig05-noise.png": ("pv", [_plot_clearness]),
    "fig06-pv.png": ("pv", [plots.plot_pv]),
    "fig07-loads.png": ("pv", [_plot_loads]),
    "fig08-thermal.png": ("thermal", _WITHOUT_STORAGE),
    "fig09-pv.png": ("pv", _WITHOUT_STORAGE),
    "fig10-storage.png": ("storage", _WITH_STORAGE),
    "fig11-renewable.png": ("renewable", _WITH_STORAGE),
}
_CASES = {
    "thermal": "thermal generation alone",
    "pv": "thermal generation and PV",
    "storage": "thermal generation, PV and a battery",
    "renewable": "PV and a large battery alone",
}
_REPORT = "renewable.html"
_SYSTEM_ROW = "{:<10} {:>10} {:>10} {:>6} {:>12} {:>12}"
_RESULT_ROW = "{:<10} {:>13} {:>15} {:>15} {:>10} {:>10} {:>9}"


def demo(options: Namespace, interrupts: Interrupts) -> None:
    from matplotlib.figure import Figure

    nets = {case: four_bus(case) for case in CASES}
    n_steps = len(nets) + len(_FIGURES) + 1
    files = [*_FIGURES, _REPORT]
    with output_folder(options.out, files) as folder, progress_bars(None), bar("Demo", n_steps, "step") as progress:
        for net in nets.values():
            run_sdp(net, progress=False)
            interrupts.stop_if_received()
            progress.update()
        for name, (case, panels) in _FIGURES.items():
            n_rows, n_columns = min(len(panels), 2), (len(panels) + 1) // 2
            figure = Figure((SIZE[0] * n_columns, SIZE[1] * n_rows + 0.3), layout="constrained")
            for plot, ax in zip(panels, figure.subplots(n_rows, n_columns, squeeze=False).flat, strict=True):
                plot(nets[case], ax=ax)
            figure.suptitle(f'Four-bus system, case "{case}": {_CASES[case]}', fontsize="large")
            folder.draft(name, partial(figure.savefig, dpi=130))
            progress.update()
        folder.draft(_REPORT, partial(write_report, nets["renewable"]))
        interrupts.stop_if_received()
        interrupts.hold_to_the_end()
        folder.publish()

    _print_systems()
    print()
    _print_results(nets)
    print("\nThe cases differ in more than their battery, so its saving is not the difference between two rows.")
    print("It is counted against the same case with the battery idle.")
    print(f"\nThe figures are in {options.out}. Open {options.out / _REPORT} for a full report on one case.")


def _print_systems() -> None:
    print(_SYSTEM_ROW.format("Case", "Base unit", "Peak unit", "PV", "Battery", "Middle line"))
    print(_SYSTEM_ROW.format("", "MW", "MW", "MW", "MW / MWh", "MW"))
    for case, (base_mw, peak_mw, pv_mw, storage_mw, line_mw) in CASES.items():
        battery = f"{storage_mw:g} / {STORAGE_HOURS * storage_mw:g}" if storage_mw else "-"
        print(_SYSTEM_ROW.format(case, base_mw or "-", peak_mw or "-", pv_mw or "-", battery, line_mw))


def _print_results(nets: dict[str, pandapowerNet]) -> None:
    heads = "Case", "Expected cost", "Simulated cost", "Battery saves", "Mean price", "Not served", "Curtailed"
    print(_RESULT_ROW.format(*heads))
    print(_RESULT_ROW.format("", "EUR/week", "EUR/week", "EUR/week", "EUR/MWh", "MWh", "MWh"))
    for case, net in nets.items():
        run = net.res_sdp_summary.iloc[0]
        simulated = f"{run.simulated_cost_eur:.0f} +- {run.simulated_cost_se_eur:2.0f}"
        saving = f"{run.storage_saving_eur:.2f}" if len(net.storage) else "-"
        rest = net.res_sdp_bus["lam_p"].mean(), run.energy_not_served_mwh, run.curtailed_mwh
        cost = f"{run.expected_cost_eur:.2f}"
        print(_RESULT_ROW.format(case, cost, simulated, saving, *(f"{value:.2f}" for value in rest)))
