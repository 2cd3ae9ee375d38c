"""What the report says of each kind of study, and how a browser lays that out."""

import shutil
from importlib.metadata import version

import pandapower as pp
import pandas as pd
import pytest
from reports import Page, day, feeder, market, page_of, river, solved, year

import pp_sdp as sdp
from pp_sdp.plots.calendar import by_day
from pp_sdp.report.answer import answer, headlines
from pp_sdp.report.basis import basis
from pp_sdp.report.network import network_part
from pp_sdp.report.study import Study


def figures(net):
    return {what: value for what, value, _ in headlines(net)}


def between(page, subject):
    ends = page.prose.split(f"{subject} between ")[1].split(" and ")[:2]
    return [float(text.split()[0].replace(",", "")) for text in ends]


def test_a_trader_reads_its_earnings_their_spread_and_what_they_rest_on():
    net, page = page_of(day)
    earned = net.res_sdp_earnings.iloc[0]
    assert page.lead.startswith("On average, the storage earns")
    assert float(page.cards["Earnings"].split()[0]) == pytest.approx(earned.profit_eur, abs=0.5)
    assert page.cards["Per year"] == f"{365 * earned.profit_eur:,.0f} EUR"
    assert between(page, "earnings are") == pytest.approx([earned.profit_eur_q05, earned.profit_eur_q95], abs=0.5)
    assert page.cards["Gap to the optimum"].endswith("%")
    assert "Harbour, at bus 0, holds 2 MWh and delivers up to 1 MW" in page.prose
    assert "efficiency of 90%. Wear costs 2 EUR/MWh" in page.prose
    assert '"error" is added to prices. Its mean is 0 and its standard deviation 10.' in page.prose
    assert f"pp_sdp {version('pp-sdp')}" in page.prose
    assert not {"Network", "Dispatch"} & set(page.texts["h2"])


def test_a_year_has_months_a_typical_day_and_a_map_of_days():
    page = page_of(year)[1]
    assert page.lead == "The storage earns 87,600 EUR in a year."
    views = [
        "Earnings of storage 0 by month, at nodal prices",
        "Power of storage 0 on a typical day",
        "Price by day and hour",
    ]
    assert set(views) <= set(page.figures)
    assert not [caption for caption in page.figures if caption.startswith("Marginal")]
    assert not [word for word in ("scenario", "standard error") if word in page.prose]


def test_a_map_of_days_follows_the_clock():
    times = pd.date_range("2025-10-25", periods=73, freq="h", tz="Europe/Berlin")
    days = by_day(pd.Series(times.hour, times))
    assert days.shape == (24, 3)
    assert days.eq(range(24), axis=0).all(axis=None)


def test_a_feeder_shows_its_limits_by_name():
    page = page_of(feeder)[1]
    assert page.lead.startswith("On average, the storage saves")
    assert [row[0] for row in page.tables["Limiting branches, the dearest first"][1:]] == ["Trunk"]
    assert page.tables["Buses whose voltage reaches a limit"][1][0] == "Solar park"
    assert {"Mean price by bus (schematic layout)", "Mean voltages", "Voltage along the feeders"} <= set(page.figures)
    assert "Solar park" in page.figures["Mean voltages"]
    assert "exact AC power flow" in page.prose


def test_a_saving_has_the_spread_that_compare_gives():
    net, page = page_of(feeder)
    saving = sdp.compare(net, n_paths=10, by_path=True).difference_eur["no_storage"]
    assert between(page, "saving is") == pytest.approx(saving.quantile([0.05, 0.95]).tolist(), abs=0.5)


def test_a_penalty_on_voltages_is_not_passed_off_as_money():
    net = market([50.0, 50.0])
    far = pp.create_bus(net, 20, min_vm_pu=0.97)
    pp.create_line_from_parameters(net, 0, far, 20, 0.4, 0.1, 0, 1)
    sdp.add_profiles(net, pd.DataFrame({"demand": [0.2, 1.8]}))
    sdp.link(net, "load", pp.create_load(net, far, 1), "p_mw", profile="demand")
    sdp.create_storage(net, far, 1, charge_mw=1, discharge_mw=1)
    summary = solved(net, formulation="linear_ac").res_sdp_summary.iloc[0]
    assert summary.avoided_penalties_eur > 0.9 * summary.storage_saving_eur > 0  # the price is flat
    assert net.res_sdp_warning.message.str.contains("avoided penalty for voltages").any()
    assert "of that is avoided penalties" in answer(Study(net))
    assert "Per year" not in figures(net)


def test_a_saving_under_risk_aversion_is_not_called_an_average():
    net = market([10.0, 50.0])
    pp.create_load(net, 0, 1)
    sdp.create_discrete_noise(net, {"error": [0.9, 1.1]})
    sdp.link(net, "ext_grid", 0, "cost", profile="spot", noise="error")
    sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1)
    text = answer(Study(solved(net, risk=sdp.CVaR(tail_probability=0.5, weight=1))))
    assert "Adjusted for risk, the storage saves" in text


def test_a_river_is_listed_from_its_source_down():
    assert page_of(river)[1].tables["The reservoirs, from the source down"][1:] == [
        ["Upper lake", "Lower lake", "24.00", "0", "75.00"],
        ["Lower lake", "\N{EN DASH}", "12.00", "0", "50.00"],
    ]


def test_a_site_reads_its_bill_and_gets_no_yearly_figure_from_part_of_a_month():
    net = market([0.0] * 4, "2025-01-31 22:00")
    sdp.add_profiles(net, pd.DataFrame({"demand": [1.0, 3, 1, 2]}))
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", profile="demand")
    sdp.create_tariff(net, 0, buy=10, peak_eur_per_mw=100)
    sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1, soc_percent=0)
    page = Page(solved(net, horizon="finite"))
    assert page.lead == "The storage saves 150 EUR in 4 hours."
    assert "a whole month's peak charge is paid for part of a month" in page.prose
    assert ["Peak charge", "500.00", "350.00", "150.00"] in page.tables["The bill at external grid 0, in EUR"]
    assert page.tables["The bill by period, in EUR"][1] == ["Jan 2025", "340.00", "240.00", "100.00"]


def test_the_spread_of_a_sites_saving_is_that_of_its_paths():
    net = market([0.0] * 4)
    sdp.create_discrete_noise(net, {"use": [0.5, 1.5]})
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", noise="use")
    sdp.create_tariff(net, 0, buy=10, peak_eur_per_mw=100, peak_period="study")
    sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1)
    summary = solved(net, horizon="finite", stage_hours=1, n_paths=30).res_sdp_summary.iloc[0]
    saving = sdp.compare(net, n_paths=30, by_path=True).difference_eur["no_storage"]
    spread = [summary.storage_saving_eur_q05, summary.storage_saving_eur_q95]
    assert spread == pytest.approx(saving.quantile([0.05, 0.95]).tolist())
    assert spread[0] < spread[1]


@pytest.mark.parametrize(("soc_percent", "per_year"), [(0, "175,200 EUR"), (100, None)])
def test_selling_the_initial_energy_is_not_scaled_to_a_year(soc_percent, per_year):
    net = market([10.0, 50.0])
    sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1, soc_percent=soc_percent)
    assert figures(solved(net, horizon="finite")).get("Per year") == per_year


@pytest.mark.parametrize(("q_mvar", "words"), [(0, "breaks no limit"), (3, "cannot carry this operation")])
def test_a_dc_dispatch_is_checked_even_without_voltage_limits(q_mvar, words):
    net = market([10.0, 50.0])
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20), 1, 0.1, 0.1, 0, 0.1, max_loading_percent=100.0)
    pp.create_load(net, 1, 3, q_mvar, shedding_eur_per_mwh=900)
    text = basis(Study(solved(net)))
    assert words in text
    assert ("no limits on voltage" in text) == (q_mvar == 0)
    assert "leaves out voltages, reactive power and losses" in text
    assert "costs 900 EUR/MWh" in text


def test_a_branch_names_the_outage_that_limits_it(grid_nets):
    net = grid_nets["outages"]
    outage = net.res_sdp_line.binding_outage.dropna().iloc[0]
    assert f"<td>{outage.capitalize()}</td></tr>" in network_part(Study(net))


_LAYOUT = """() => {
    const all = selector => [...document.querySelectorAll(selector)];
    const overflows = element => element.scrollWidth > element.clientWidth + 1;
    return {
        overflowing: [document.documentElement, ...all('.table')].filter(overflows).length,
        broken: all('img').filter(image => !image.naturalWidth).length,
        narrowest: Math.min(...all('img').map(image => image.clientWidth)),
    };
}"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_fits_each_report_to_a_phone_and_to_paper():
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        tab = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        requests = []
        tab.on("request", lambda request: requests.append(request.url))
        for study in (day, year, feeder, river):
            for media, width in (("screen", 400), ("screen", 1200), ("print", 680)):  # A4 within its margins
                tab.emulate_media(media=media)
                tab.set_viewport_size({"width": width, "height": 800})
                tab.set_content(page_of(study)[1].html)
                layout = tab.evaluate(_LAYOUT)
                assert (layout["overflowing"], layout["broken"]) == (0, 0), (study.__name__, media, width)
                assert layout["narrowest"] >= 320  # at which a figure's text has its size in points
        assert [url for url in requests if not url.startswith("data:")] == []
