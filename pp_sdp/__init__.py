"""Storage values and nodal prices for pandapower nets, by stochastic dynamic programming."""

# pandapower and Pyomo take seconds to import, and `pp-sdp --help` needs neither. So a public name is imported at its
# first use. It stands here three times: for type checkers, in `__all__`, and under its module.

import importlib
import typing

if typing.TYPE_CHECKING:
    from pp_sdp import networks
    from pp_sdp.errors import InputError, SolveError, StudyWarning
    from pp_sdp.inputs.const_control import import_const_control
    from pp_sdp.inputs.elements import create_pv, create_storage, set_pv, set_storage
    from pp_sdp.inputs.files import read_profiles
    from pp_sdp.inputs.fitted import set_fitted_weather
    from pp_sdp.inputs.noise import (
        create_beta_noise,
        create_discrete_noise,
        create_normal_noise,
        set_weather,
        set_weather_chain,
    )
    from pp_sdp.inputs.profiles import add_profiles, link
    from pp_sdp.inputs.resample import resample_profiles
    from pp_sdp.inputs.shiftable import create_shiftable_demand
    from pp_sdp.inputs.simbench import import_simbench
    from pp_sdp.methods.risk import CVaR
    from pp_sdp.methods.sddp import SDDP
    from pp_sdp.methods.sdp import SDP
    from pp_sdp.results.paths import Paths
    from pp_sdp.results.plots import (
        plot_convergence,
        plot_dispatch,
        plot_levels,
        plot_noise,
        plot_price_duration,
        plot_price_map,
        plot_prices,
        plot_profiles,
        plot_pv,
        plot_revenue,
        plot_smv_map,
        plot_weather_fit,
    )
    from pp_sdp.results.report import write_report
    from pp_sdp.run import run_sdp
    from pp_sdp.uncertainty.clear_sky import clear_sky_profile
    from pp_sdp.uncertainty.fitting import WeatherFit, fit_weather
    from pp_sdp.uncertainty.forecast_errors import fit_outcomes
    from pp_sdp.use.bids import bid_curve
    from pp_sdp.use.comparison import compare
    from pp_sdp.use.controller import PolicyControl
    from pp_sdp.use.exports import end_value, result_frame
    from pp_sdp.use.inspection import check_net, ptdf, stage_model, susceptance_matrix
    from pp_sdp.use.operation import dispatch
    from pp_sdp.use.simulation import simulate
    from pp_sdp.use.values import sev, smv

__all__ = [
    "SDDP",
    "SDP",
    "CVaR",
    "InputError",
    "Paths",
    "PolicyControl",
    "SolveError",
    "StudyWarning",
    "WeatherFit",
    "add_profiles",
    "bid_curve",
    "check_net",
    "clear_sky_profile",
    "compare",
    "create_beta_noise",
    "create_discrete_noise",
    "create_normal_noise",
    "create_pv",
    "create_shiftable_demand",
    "create_storage",
    "dispatch",
    "end_value",
    "fit_outcomes",
    "fit_weather",
    "import_const_control",
    "import_simbench",
    "link",
    "networks",
    "plot_convergence",
    "plot_dispatch",
    "plot_levels",
    "plot_noise",
    "plot_price_duration",
    "plot_price_map",
    "plot_prices",
    "plot_profiles",
    "plot_pv",
    "plot_revenue",
    "plot_smv_map",
    "plot_weather_fit",
    "ptdf",
    "read_profiles",
    "resample_profiles",
    "result_frame",
    "run_sdp",
    "set_fitted_weather",
    "set_pv",
    "set_storage",
    "set_weather",
    "set_weather_chain",
    "sev",
    "simulate",
    "smv",
    "stage_model",
    "susceptance_matrix",
    "write_report",
]

_NAMES_BY_MODULE = {
    "pp_sdp.errors": ("InputError", "SolveError", "StudyWarning"),
    "pp_sdp.inputs.const_control": ("import_const_control",),
    "pp_sdp.inputs.elements": ("create_pv", "create_storage", "set_pv", "set_storage"),
    "pp_sdp.inputs.files": ("read_profiles",),
    "pp_sdp.inputs.fitted": ("set_fitted_weather",),
    "pp_sdp.inputs.noise": (
        "create_beta_noise",
        "create_discrete_noise",
        "create_normal_noise",
        "set_weather",
        "set_weather_chain",
    ),
    "pp_sdp.inputs.profiles": ("add_profiles", "link"),
    "pp_sdp.inputs.resample": ("resample_profiles",),
    "pp_sdp.inputs.shiftable": ("create_shiftable_demand",),
    "pp_sdp.inputs.simbench": ("import_simbench",),
    "pp_sdp.methods.risk": ("CVaR",),
    "pp_sdp.methods.sddp": ("SDDP",),
    "pp_sdp.methods.sdp": ("SDP",),
    "pp_sdp.results.paths": ("Paths",),
    "pp_sdp.results.plots": (
        "plot_convergence",
        "plot_dispatch",
        "plot_levels",
        "plot_noise",
        "plot_price_duration",
        "plot_price_map",
        "plot_prices",
        "plot_profiles",
        "plot_pv",
        "plot_revenue",
        "plot_smv_map",
        "plot_weather_fit",
    ),
    "pp_sdp.results.report": ("write_report",),
    "pp_sdp.run": ("run_sdp",),
    "pp_sdp.uncertainty.clear_sky": ("clear_sky_profile",),
    "pp_sdp.uncertainty.fitting": ("WeatherFit", "fit_weather"),
    "pp_sdp.uncertainty.forecast_errors": ("fit_outcomes",),
    "pp_sdp.use.bids": ("bid_curve",),
    "pp_sdp.use.comparison": ("compare",),
    "pp_sdp.use.controller": ("PolicyControl",),
    "pp_sdp.use.exports": ("end_value", "result_frame"),
    "pp_sdp.use.inspection": ("check_net", "ptdf", "stage_model", "susceptance_matrix"),
    "pp_sdp.use.operation": ("dispatch",),
    "pp_sdp.use.simulation": ("simulate",),
    "pp_sdp.use.values": ("sev", "smv"),
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not typing.TYPE_CHECKING:  # a type checker that saw this function would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name == "networks":
            return importlib.import_module("pp_sdp.networks")
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(module), name)
                return globals()[name]
        raise AttributeError(f"module 'pp_sdp' has no attribute {name!r}")
