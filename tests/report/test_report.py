"""The report's file, and what it does with users' text and with studies that lack some part."""

import re

import matplotlib as mpl
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import ROOT
from quick_nets import shipped
from reports import Page, market, solved

import pp_sdp as sdp
from pp_sdp.report import write_report

ODD_NAME = '<script>"&$x$\x01 电池</td>'


def depot(n_storages=1):
    """One bus that buys at 10 and then at 50."""
    net = market([10.0, 50.0])
    pp.create_load(net, 0, 2)
    for _ in range(n_storages):
        sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1, soc_percent=0)
    return net


def test_the_report_stands_alone_and_names_stay_text():
    net = depot()
    before = dict(mpl.rcParams.copy().items())
    net.name = net.bus["name"] = net.storage["name"] = ODD_NAME
    sdp.create_reserve(net, ODD_NAME, "up", {"storage": [0]}, price_eur_per_mw_h=0.001)
    solved(net, horizon="finite").res_sdp_warning = pd.DataFrame({"message": [ODD_NAME]})
    page = Page(net)
    assert page.texts["h1"] == page.texts["li"] == [ODD_NAME]
    assert [ODD_NAME, "40.00", "0", "40.00"] in page.tables["The units' accounts in EUR, by the size of their revenue"]
    assert page.tables["Reserves"][1][0] == ODD_NAME
    assert f"{ODD_NAME}, at {ODD_NAME}, holds 1 MWh" in page.prose
    drawn_name = ODD_NAME.replace("\x01", " ")
    assert drawn_name in page.figures["Revenue by unit"]
    assert drawn_name in page.figures["Reserves held"]
    assert f"Level of {drawn_name}" in page.texts["figcaption"]
    assert not {"script", "link", "iframe"} & set(page.tags)
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert dict(mpl.rcParams.copy().items()) == before


def test_one_step_without_storage_or_geodata_on_islands():
    net = shipped("case5")
    net.bus["geo"] = None
    pp.create_load(net, pp.create_bus(net, 20), 1, shedding_eur_per_mwh=100)
    pp.create_bus(net, 20, in_service=False)
    pp.create_bus(net, 20)
    page = Page(solved(net, n_paths=1))
    assert "Storage" not in page.texts["h2"]
    assert page.lead == "The cost of running the net is 17,580 EUR in 1 hour."  # pandapower's 17479.90, and 100 shed
    assert "Mean price by bus (schematic layout)" in page.figures
    assert "Limiting branches, the dearest first" in page.tables
    assert not re.search(r"\bnan\b", " ".join(text for texts in page.texts.values() for text in texts))


def test_without_paths_the_policy_is_still_shown():
    net = solved(depot(2), n_paths=0, risk=sdp.CVaR(tail_probability=0.2, weight=0.5), discount=0.9)
    page = Page(net)
    assert page.texts["h2"] == ["What this rests on", "Storage", "The calculation"]
    assert {"Marginal value of storage 0", "Marginal value of storage 1"} <= set(page.figures)
    assert "Nothing was simulated" in page.prose
    assert "discounted at 10% a stage" in page.prose


def test_a_large_net_gives_one_view_of_its_fleet_and_no_map_of_its_one_price():
    net = depot(0)
    buses = pp.create_buses(net, 250, 20)
    pp.create_lines(net, buses // 2, buses, 1, "NAYY 4x50 SE")
    for bus, mw in zip(buses[:30], np.linspace(0.01, 0.3, 30), strict=True):
        sdp.create_storage(net, bus, 1, charge_mw=mw, discharge_mw=mw, soc_percent=0)
    solved(net, horizon="finite")
    page = Page(pp.from_json_string(pp.to_json(net)))
    assert page.lead.startswith("The 30 storages save 186 EUR in 2 hours")  # 40 EUR for each of 4.65 MWh
    assert not [caption for caption in page.figures if caption.startswith(("Marginal", "Mean price by"))]
    assert "All 30 storages" in page.figures["Mean levels"]
    ranked = page.tables["The storages, ranked by their earnings at nodal prices"][1:]
    assert [row[0] for row in ranked] == [f"Storage {label}" for label in reversed(range(30))]
    assert ranked[0][1:4] == ["1", "0.3", "12.00"]
    assert "every bus has the same price" in page.prose
    assert len(page.html) < 500_000


def test_a_net_from_before_there_were_earnings_leads_with_its_saving():
    net = pp.from_json(str(ROOT / "tests/data/formats/1_sdp.json"))
    saving = float(Page(net).cards["Saving"].removesuffix(" EUR").replace(",", ""))
    assert saving == pytest.approx(net.res_sdp_summary.storage_saving_eur[0], abs=0.5)


def test_a_refused_report_leaves_the_old_file(tmp_path):
    net = depot()
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(sdp.InputError, match="run_sdp"):
        write_report(net, path)
    solved(net)
    with pytest.raises(sdp.InputError, match=r"ends in \.html"):
        write_report(net, tmp_path / "net.json")
    with pytest.raises(sdp.InputError, match="no folder"):
        write_report(net, tmp_path / "absent" / "report.html")
    net.load["p_mw"] = 3.0
    with pytest.raises(sdp.InputError, match="no longer matches"):
        write_report(net, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
