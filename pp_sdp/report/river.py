"""Write the report's part on reservoirs in cascade."""

from pp_sdp import plots
from pp_sdp.model.components.cascade import Cascades
from pp_sdp.plots.series import plot_series
from pp_sdp.plots.storages import capacities
from pp_sdp.plots.style import COLOURS
from pp_sdp.report.markup import MAX_ROWS, figure, grid, paragraph, table
from pp_sdp.report.study import Study
from pp_sdp.results.reading import title

_WATER_VALUE = (
    "Water is counted as the energy that a reservoir's own plant would make of it. Its value is what one more MWh in "
    "the reservoir is worth, with all that the same water makes in the plants downstream."
)


def river_part(study: Study) -> str:
    net = study.net
    sizes = capacities(net)
    largest = sizes.index[sizes.index.isin(study.on_rivers) & (sizes > 0)][: len(COLOURS)].tolist()
    views = [figure(plots.plot_smv_map, net, label) for label in largest[:1]]
    if not study.has_steps:
        return paragraph(_WATER_VALUE) + grid(views)
    if largest:
        values = study.by_time("storage", "smv_eur_per_mwh")[largest]
        values = values.resample("D").mean() if study.is_long else values
        values = values.rename(columns=lambda label: title(net, "storage", label))
        views += [
            figure(plots.plot_levels, net, largest[0]),
            figure(plots.plot_levels, net, largest),
            figure(plot_series, net, values, "Mean water values", "EUR/MWh"),
        ]
    return paragraph(_WATER_VALUE) + _reservoirs(study) + grid(views)


def _reservoirs(study: Study) -> str:
    net = study.net
    cascades = Cascades.of(study.problem)
    labels = study.storages.labels
    below = dict(zip(labels[cascades.upper], labels[cascades.lower], strict=True))

    def n_below(label: int) -> int:
        return 1 + n_below(below[label]) if label in below else 0

    generated = study.energy_mwh("storage", "discharge_mw")
    spilled = study.energy_mwh("storage", "spill_mw")
    value = study.by_time("storage", "smv_eur_per_mwh").mean()
    rows = []
    for label in sorted(study.on_rivers, key=n_below, reverse=True)[:MAX_ROWS]:
        outlet = title(net, "storage", below[label]) if label in below else "\N{EN DASH}"
        rows.append([title(net, "storage", label), outlet, generated[label], spilled[label], value[label]])
    heads = ["Reservoir", "Runs into", "Generated (MWh)", "Spilled (MWh)", "Mean water value (EUR/MWh)"]
    return table("The reservoirs, from the source down", heads, rows, len(study.on_rivers))
