"""Storage values and nodal prices for pandapower nets, by stochastic dynamic programming."""

from pp_sdp import networks
from pp_sdp.analysis.comparison import compare
from pp_sdp.analysis.inspection import check_net, ptdf, stage_model, susceptance_matrix
from pp_sdp.analysis.simulation import simulate
from pp_sdp.analysis.values import sev, smv
from pp_sdp.errors import InputError, SolveError, StudyWarning
from pp_sdp.files import read_profiles
from pp_sdp.files.resample import resample_profiles
from pp_sdp.inputs.const_control import import_const_control
from pp_sdp.inputs.elements import create_pv, create_storage, set_pv, set_storage
from pp_sdp.inputs.fitted import set_fitted_weather
from pp_sdp.inputs.noise import (
    create_beta_noise,
    create_discrete_noise,
    create_normal_noise,
    set_weather,
    set_weather_chain,
)
from pp_sdp.inputs.profiles import add_profiles, link
from pp_sdp.inputs.shiftable import create_shiftable_demand
from pp_sdp.inputs.simbench import import_simbench
from pp_sdp.methods.sddp.method import SDDP
from pp_sdp.methods.sdp.method import SDP
from pp_sdp.operation.bids import bid_curve
from pp_sdp.operation.controller import PolicyControl
from pp_sdp.operation.dispatch import dispatch
from pp_sdp.operation.exports import end_value, result_frame
from pp_sdp.plots import (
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
from pp_sdp.policy.risk import CVaR
from pp_sdp.report import write_report
from pp_sdp.run import run_sdp
from pp_sdp.simulation.paths import Paths
from pp_sdp.uncertainty.clear_sky import clear_sky_profile
from pp_sdp.uncertainty.fitting import WeatherFit, fit_weather
from pp_sdp.uncertainty.forecast_errors import fit_outcomes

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
