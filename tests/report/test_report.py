import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import quietly
from quick_nets import shipped

import pp_sdp as sdp
from pp_sdp.report import write_report

ODD_NAME = '<script>"&$x$\x01 电池</td>'


class Page(HTMLParser):
    """A report's tags, its texts by tag, and the texts in its figures by title."""

    def __init__(self, net, folder):
        super().__init__()
        write_report(net, folder / "report.html")
        self.html = (folder / "report.html").read_text(encoding="utf-8")
        self.tags, self.texts, self.figures, self.links = [], {}, {}, []
        self.feed(self.html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        attrs = dict(attrs)
        self.links += [attrs[name] for name in ("src", "href") if name in attrs]
        if tag == "img":
            image = ElementTree.fromstring(base64.b64decode(attrs["src"].split(",")[1]))
            self.figures[attrs["alt"]] = "".join(image.itertext())

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data)


def solved(net, **options):
    with quietly():
        sdp.run_sdp(net, **{"n_paths": 3} | options)
    return net


def depot(n_storages=1):
    """One bus that buys at 10 and then at 50."""
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    pp.create_load(net, bus, 2)
    sdp.add_profiles(net, pd.DataFrame({"spot": [10.0, 50.0]}), step_hours=1)
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, bus), "cost", profile="spot")
    for _ in range(n_storages):
        sdp.create_storage(net, bus, 1, charge_mw=1, discharge_mw=1, soc_percent=0)
    return net


def test_the_report_stands_alone_and_names_stay_text(tmp_path):
    net, before = depot(), dict(mpl.rcParams.copy().items())
    net.name = net.bus["name"] = net.storage["name"] = ODD_NAME
    solved(net, horizon="finite").res_sdp_warning = pd.DataFrame({"message": [ODD_NAME]})
    page = Page(net, tmp_path)
    assert page.texts["h2"] == ["Warnings", "Storage", "Prices", "Network", "Units", "Convergence"]
    assert page.texts["dd"][:2] == ["80.00 EUR", "80.00 EUR"]  # 3 MWh at 10 and 1 at 50
    row = page.texts["td"].index(f"Storage 0: {ODD_NAME}")
    assert page.texts["td"][row + 5] == "40.00"
    assert page.texts["h1"] == page.texts["li"] == [ODD_NAME]
    assert ODD_NAME.replace("\x01", " ") in page.figures["Revenue by unit"]
    assert len(page.figures) == 9
    assert not {"script", "link", "iframe"} & set(page.tags)
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert dict(mpl.rcParams.copy().items()) == before
    assert [file.name for file in tmp_path.iterdir()] == ["report.html"]


def test_one_step_without_storage_or_geodata_on_islands(tmp_path):
    net = shipped("case5")
    net.bus["geo"] = None
    pp.create_load(net, pp.create_bus(net, 20), 1, shedding_eur_per_mwh=100)
    pp.create_bus(net, 20, in_service=False)
    pp.create_bus(net, 20)
    page = Page(solved(net, n_paths=1), tmp_path)
    assert "Storage" not in page.texts["h2"]
    assert page.texts["dd"][0] == "17,580 EUR"  # pandapower's 17479.90, and the island's load shed
    assert "Mean price by bus (schematic layout)" in page.figures
    assert "Congested branches, the dearest first" in page.texts["caption"]
    assert not re.search(r"\bnan\b", " ".join(text for texts in page.texts.values() for text in texts))


def test_without_paths_the_policy_is_still_shown(tmp_path):
    net = solved(depot(2), n_paths=0, risk=sdp.CVaR(tail_probability=0.2, weight=0.5), discount=0.9)
    page = Page(net, tmp_path)
    assert page.texts["h2"][-2:] == ["Storage", "Convergence"]
    assert page.texts["dt"][0] == "Risk-adjusted cost"
    assert {"Marginal value of storage 0", "Marginal value of storage 1"} < set(page.figures)
    assert any("Nothing was simulated" in text for text in page.texts["p"])
    assert page.texts["td"][page.texts["td"].index("Discount factor from stage to stage") + 1] == "0.9"


@pytest.mark.parametrize("noisy", [False, True])
def test_only_a_study_with_noise_speaks_of_paths(tmp_path, noisy):
    net = depot(2)
    if noisy:
        sdp.create_discrete_noise(net, {"error": [0.5, 1.5]})
        sdp.link(net, "ext_grid", 0, "cost", profile="spot", noise="error")
    page = Page(solved(net, horizon="finite", n_paths=8), tmp_path)
    words = " ".join([*page.figures.values(), *(text for texts in page.texts.values() for text in texts)])
    assert [word in words for word in ("path", "standard error", "Median")] == [noisy] * 3


def test_a_large_net_gives_a_short_report_also_after_saving(tmp_path):
    net, n = depot(0), 250
    buses = pp.create_buses(net, n, 20)
    pp.create_lines(net, buses // 2, buses, 1, "NAYY 4x50 SE")
    for bus, size in zip(buses[:30], np.linspace(0.1, 1, 30), strict=True):
        sdp.create_storage(net, bus, size, charge_mw=0.01, discharge_mw=0.01)
    solved(net, horizon="finite", method=sdp.SDDP(max_iterations=1))
    page = Page(pp.from_json_string(pp.to_json(net)), tmp_path)
    drawn = [title for title in page.figures if title.startswith("Marginal")]
    assert drawn == [f"Marginal value of storage {label}" for label in (29, 28, 27, 26)]
    assert "All 30 storages" in page.figures["Mean levels"]
    assert any(caption.endswith("the first 200 of 251") for caption in page.texts["caption"])
    assert len(page.html) < 1_500_000


def test_a_refused_report_leaves_the_old_file(tmp_path):
    net, path = depot(), tmp_path / "report.html"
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
