"""Put fitted weather on the net."""

import warnings
from collections.abc import Mapping

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.inputs.noise import create_beta_noise, drop_noise, set_weather_chain
from pp_sdp.inputs.tables import LINKABLE, get_table, link_columns, texts
from pp_sdp.uncertainty.fit.weather import WeatherFit

_APPLIED = "sdp_fitted_scale"


def set_fitted_weather(
    net: pandapowerNet,
    fit: WeatherFit,
    *,
    noise: str = "clearness",
    initial: str | Mapping[str, float] | None = None,
) -> None:
    """Apply the result of `fit_weather` to a net: its weather types, their Markov chain and the clearness index.

    Create the PV plants first, with the unscaled clear-sky profile. This function multiplies the ``scaling`` of each
    plant that uses `noise` by ``fit.scale``. It records the factor in the column ``sdp_fitted_scale`` of ``net.sgen``,
    so that a later call replaces the factor instead of applying it twice. It also replaces any earlier weather and all
    earlier definitions of `noise`.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    fit : WeatherFit
        The result of `fit_weather`.
    noise : str, default "clearness"
        The name of the noise that holds the clearness index.
    initial : str or dict, optional
        The weather type of the first period, or the probability of each type by name. By default the probabilities are
        the types' long-run shares.

    Raises
    ------
    InputError
        If nothing in the net uses `noise`.
    """
    place = "set_fitted_weather"
    if not isinstance(fit, WeatherFit):
        raise InputError(f"{place}: fit is a {type(fit).__name__}. Give the result of fit_weather.")
    kinds = get_table(net, "sdp_pv")
    noise_of = dict(zip(texts(kinds, "name"), texts(kinds, "noise"), strict=True))
    plants = np.array([noise_of.get(kind) == noise for kind in texts(net.sgen, "sdp_pv")], dtype=bool)
    linked = _linked_inputs(net, noise)
    if not plants.any() and not linked:
        raise InputError(
            f"{place}: no PV plant has the noise {noise!r}. Call create_pv or set_pv first, so that the fit's scale "
            "reaches the plants."
        )
    set_weather_chain(net, fit.transitions, initial=fit.types["share"] if initial is None else initial, hours=fit.hours)
    drop_noise(net, noise)
    for weather, row in fit.types.iterrows():
        create_beta_noise(net, noise, row["mean"], row["std"], weather=weather)

    applied = net.sgen.reindex(columns=[_APPLIED])[_APPLIED].astype(float)
    net.sgen["scaling"] *= (fit.scale / applied.fillna(1)).where(plants, 1)
    net.sgen[_APPLIED] = applied.mask(plants, fit.scale)
    if linked and fit.scale != 1:
        message = f"{noise!r} is linked to {', '.join(linked)}, and only PV plants get the fit's scale."
        warnings.warn(f"{place}: {message} Multiply those inputs by {fit.scale:.4g}.", StudyWarning, stacklevel=2)


def _linked_inputs(net: pandapowerNet, noise: str) -> list[str]:
    return [
        f"{variable} of net.{element}"
        for element, variables in LINKABLE.items()
        for variable in variables
        if noise in texts(net[element], link_columns(variable)[1])
    ]
