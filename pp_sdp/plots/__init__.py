"""Draw figures of a study and of its results. Each function draws on matplotlib axes and returns them."""

from pp_sdp.plots.convergence import plot_convergence
from pp_sdp.plots.grid import plot_loading, plot_voltage_profile, plot_voltages
from pp_sdp.plots.inputs import plot_noise, plot_profiles, plot_pv
from pp_sdp.plots.noise_fit import plot_noise_fit
from pp_sdp.plots.price_map import plot_price_map, plot_sites
from pp_sdp.plots.prices import plot_price_duration, plot_prices
from pp_sdp.plots.sizes import plot_sizes
from pp_sdp.plots.storages import plot_levels, plot_smv_map
from pp_sdp.plots.units import plot_dispatch, plot_revenue
from pp_sdp.plots.weather_fit import plot_weather_fit

__all__ = [
    "plot_convergence",
    "plot_dispatch",
    "plot_levels",
    "plot_loading",
    "plot_noise",
    "plot_noise_fit",
    "plot_price_duration",
    "plot_price_map",
    "plot_prices",
    "plot_profiles",
    "plot_pv",
    "plot_revenue",
    "plot_sites",
    "plot_sizes",
    "plot_smv_map",
    "plot_voltage_profile",
    "plot_voltages",
    "plot_weather_fit",
]
