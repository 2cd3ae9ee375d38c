"""Draw how a run came to its cost."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.inputs.tables import get_table
from pp_sdp.plots.style import BLUE, RED, axes, legend
from pp_sdp.results.reading import summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAR = 10
_COLUMNS = ["iteration", "expected_cost_eur", "doubt_eur", "policy_cost_eur", "policy_cost_se_eur"]


def plot_convergence(net: pandapowerNet, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the cost, in EUR, by iteration.

    For SDP with one storage these are each sweep's cost and how far off it may be. Otherwise they are the lower bound
    and each estimate of the policy's cost.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    from matplotlib.ticker import MaxNLocator

    run = summary(net)
    table = get_table(net, "res_sdp_convergence").reindex(columns=_COLUMNS).astype(float)
    x, cost, doubt, estimate, error = table.where(np.isfinite(table)).to_numpy().T
    gap = float(run["gap_percent"])
    verdict = f"{run['method']} {'converged' if run['converged'] else 'did not converge'}"
    verdict += f": gap {round(gap, 3):g}% of the cost" if np.isfinite(gap) else ""
    ax = axes(ax, verdict, "Iteration" if np.isnan(doubt).all() else "Sweep", "Cost (EUR)")
    label = "Lower bound" if np.isnan(doubt).all() else "Expected cost"
    handles: list[Any] = ax.plot(x, cost, color=BLUE, marker="o" if len(x) <= 40 else "", markersize=4, label=label)
    if (known := ~np.isnan(estimate)).any():
        label = "The policy's cost" + ", \N{PLUS-MINUS SIGN} 2 standard errors" * bool(
            (error > 1e-9 * abs(estimate)).any()
        )
        style: dict[str, Any] = {"fmt": "D", "markersize": 4, "capsize": 3, "color": RED, "label": label}
        handles.append(ax.errorbar(x[known], estimate[known], 2 * error[known], **style))
    if (doubt > 0).any():
        # The first sweep's doubt can be many times the cost, so it has no say in the scale.
        ax.update_datalim([(x[-1], cost[-1] + side * np.nan_to_num(doubt[-1])) for side in (-1, 1)])
        ax.autoscale_view()
        ax.set_ylim(ax.get_ylim())
        handles.append(ax.vlines(x, cost - doubt, cost + doubt, BLUE, lw=6, alpha=0.2, label="How far off it may be"))
    elif len(x) > 2 and cost[1] - cost[0] > _FAR * (np.nanmax([*cost[1:], *estimate]) - cost[1]) > 0:
        ax.set_ylim(
            *_with_margins(cost[1], np.nanmax([*cost[1:], *(estimate + 2 * error)]))
        )  # likewise the first bound
    ax.set_xlim(0.5, len(x) * 1.02 + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter("{x:,.12g}")
    legend(ax, handles)
    return ax


def _with_margins(low: float, high: float) -> tuple[float, float]:
    margin = 0.1 * (high - low)
    return low - margin, high + margin
