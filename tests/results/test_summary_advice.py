"""The warning on a saving that rests on a default penalty."""

import pandas as pd
import pytest

from pp_sdp.methods.training import IdleCosts
from pp_sdp.results.summary import advice_on_saving


@pytest.mark.parametrize(("shedding", "dumping", "price"), [(6000, 0, 12000), (0, 6000, 10000)])
def test_a_raised_default_price_is_named_for_shedding_but_not_for_dumping(shedding, dumping, price):
    summary = pd.Series({"storage_saving_eur": 6000, "n_paths": 0})
    idle = IdleCosts(shedding=shedding, dumping=dumping, at_default_prices=6000)
    (advice,) = advice_on_saving(summary, idle, default_shedding_price=12000)
    assert f"at the default price of {price} EUR/MWh" in advice
