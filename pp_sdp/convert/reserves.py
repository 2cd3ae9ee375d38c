"""Read the reserves, and who provides them."""

import numpy as np
import pandas as pd

from pp_sdp.checks import NON_NEGATIVE
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.convert.types import keyed_labels
from pp_sdp.inputs.reserve import DEFAULT_SHORTFALL_PRICE, DIRECTIONS, PROVIDERS
from pp_sdp.model.components.reserve import Reserves
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units


def read_reserves(reader: Reader, series: Series, units: Units, storages: Storages) -> Reserves:
    rows = reader.rows("sdp_reserve")
    names = [str(name) for name in rows.texts("name")]
    rows.fault(pd.Index(names).duplicated(), "name", "the name appears twice. Call create_reserve for it again.")
    direction = rows.choices("direction", DIRECTIONS, required=True)
    required = series.column(rows, "required_mw", NON_NEGATIVE)
    series.check_not_negative(rows, required, "required_mw")
    price = series.column(rows, "price_eur_per_mw_h")
    text = "neither required nor paid for, so none is held. Give required_mw or price_eur_per_mw_h."
    rows.advise((required.scale == 0) & (price.scale == 0), None, text)

    offers = reader.rows("sdp_provider")
    product = np.array([names.index(name) if name in names else -1 for name in offers.texts("reserve")], dtype=int)
    offers.advise(product < 0, "reserve", "net.sdp_reserve has no reserve of this name, so the row plays no part.")
    unit = _providing_units(reader, offers, units)
    takes_part = (product >= 0) & (unit >= 0) & ~pd.DataFrame({0: product, 1: unit}).duplicated().to_numpy()
    product = product[takes_part]
    unit = unit[takes_part]
    place_among_storages = {own: place for place, own in enumerate(storages.unit.tolist())}
    shortfall_price = rows.numbers("shortfall_eur_per_mw_h", NON_NEGATIVE)
    reserves = Reserves(
        names=names,
        goes={way: np.isin(direction, (way, "both")) for way in ("up", "down")},
        hours=rows.numbers("hours", NON_NEGATIVE),
        required_mw=required,
        price=price,
        shortfall_price=shortfall_price,
        has_default_price=shortfall_price == DEFAULT_SHORTFALL_PRICE,
        offer_product=product,
        offer_unit=unit,
        offer_storage=np.array([place_among_storages.get(own, -1) for own in unit.tolist()], dtype=int),
    )
    _check_providers(reader, reserves, units)
    return reserves


def _providing_units(reader: Reader, offers: Rows, units: Units) -> np.ndarray:
    """Return the unit behind each offer, or -1 if its element takes no part."""
    elements = offers.choices("element", PROVIDERS, required=True)
    unit = np.full(len(offers), -1)
    for element in (element for element in PROVIDERS if element in elements):
        own = offers[elements == element]
        labels = keyed_labels(reader, own, "key", element)
        text = f"no row of net.{element} has this key any more, so the reserve has lost that provider."
        own.advise(np.array([label is None for label in labels]), "key", text)
        unit[elements == element] = [
            -1 if label is None else units.position.get((element, label), -1) for label in labels
        ]
    return unit


def _check_providers(reader: Reader, reserves: Reserves, units: Units) -> None:
    for product, unit, storage in zip(reserves.offer_product, reserves.offer_unit, reserves.offer_storage, strict=True):
        table, label = units.keys[unit]
        place = f"net.{table}, row {label}: it provides the reserve {reserves.names[product]!r}, but"
        limits = [units.max_mw.scale[unit], units.min_mw.scale[unit]][:: int(units.sign[unit])]
        has_limit = any(
            goes[product] and np.isfinite(limit) for goes, limit in zip(reserves.goes.values(), limits, strict=True)
        )
        is_bounded_by_energy = storage >= 0 and reserves.hours[product] > 0
        if units.fixed[unit]:
            reader.faults.append(f"{place} is fixed. Set controllable to True, or leave it out of the providers.")
        elif not has_limit and not is_bounded_by_energy:
            reader.faults.append(
                f"{place} has no limit, so it could hold any amount of reserve. Set min_p_mw and max_p_mw."
            )
