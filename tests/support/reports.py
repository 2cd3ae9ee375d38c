"""A report read back, and small solved studies of each kind that it has views for."""

import base64
from functools import cache
from html.parser import HTMLParser
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

import numpy as np
import pandapower as pp
import pandas as pd
from grid_studies import small_feeder
from helpers import quietly
from traders import daily_prices

import pp_sdp as sdp


class Page(HTMLParser):
    """A report's tags, its texts by tag, its tables by caption, and the texts in its figures by caption."""

    def __init__(self, net):
        super().__init__()
        with TemporaryDirectory() as folder:
            sdp.write_report(net, Path(folder, "report.html"))
            self.html = Path(folder, "report.html").read_text(encoding="utf-8")
        self.tags = []
        self.texts = {}
        self.tables = {}
        self.figures = {}
        self.links = []
        self.feed(self.html)
        self.prose = " ".join(self.texts["p"])
        self.lead = self.texts["p"][0]
        self.cards = dict(zip(self.texts["dt"], self.texts["dd"], strict=False))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        attrs = dict(attrs)
        self.links += [attrs[name] for name in ("src", "href") if name in attrs]
        if tag == "img":
            image = ElementTree.fromstring(base64.b64decode(attrs["src"].split(",")[1]))
            self.figures[attrs["alt"]] = "".join(image.itertext())
        if tag == "tr":
            self.tables.setdefault(self.texts["caption"][-1], []).append([])

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data)
            if self.tags[-1] in ("td", "th"):
                self.tables[self.texts["caption"][-1]][-1].append(data)


def solved(net, **options):
    with quietly():
        sdp.run_sdp(net, **{"n_paths": 3} | options)
    return net


def market(prices, start=None, step_hours=1):
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    if start is None:
        sdp.add_profiles(net, pd.DataFrame({"spot": prices}), step_hours=step_hours)
    else:
        times = pd.date_range(start, periods=len(prices), freq=pd.Timedelta(hours=step_hours), tz="Europe/Berlin")
        sdp.add_profiles(net, pd.DataFrame({"spot": prices}, times))
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, bus), "cost", profile="spot")
    return net


def day():
    net = market(daily_prices(24).to_numpy(), "2025-06-02")
    sdp.create_ar_noise(net, "error", 0, 10, 0.9)
    sdp.link(net, "ext_grid", 0, "cost", profile="spot", noise="error", additive=True)
    sdp.create_storage(net, 0, 2, charge_mw=1, discharge_mw=1, eta_charge=0.9, wear_eur_per_mwh=2, name="Harbour")
    return solved(net, n_paths=20)


def year():
    """Each day 6 MWh are bought at 10 and sold at 50. The clock changes twice."""
    net = market(np.tile([10.0, 30, 30, 50], 365), "2025-01-01", step_hours=6)
    sdp.create_storage(net, 0, 6, charge_mw=1, discharge_mw=1, soc_percent=0)
    return solved(net, n_paths=1, stage_hours=7 * 24, horizon="finite")


def feeder():
    net = small_feeder()
    net.bus["name"] = ["Substation", "Village", "Farm", "Solar park"]
    net.line["name"] = ["Trunk", "Branch", "Spur"]
    net.line.loc[0, "max_i_ka"] = 0.055
    return solved(net, formulation="linear_ac", n_paths=10)


def river():
    """All of the 24 MWh that flow into the lake can wait for the dear hours."""
    net = market([10.0, 50.0] * 2, step_hours=3)
    lower = sdp.create_storage(net, 0, 40, charge_mw=0, discharge_mw=10, name="Lower lake")
    lake = sdp.create_storage(net, 0, 100, charge_mw=0, discharge_mw=10, inflow_mw=2, name="Upper lake")
    sdp.create_cascade(net, lake, lower, mwh_per_mwh=0.5)
    return solved(net)


@cache
def page_of(study):
    net = study()
    return net, Page(net)
