"""The manual's code runs and bears out its text, its links resolve, and it names every function, table and column."""

import inspect
import re

import matplotlib.pyplot as plt
import nbformat
import pandapower as pp
import pytest
from helpers import ROOT
from state_studies import net_with_states

import pp_sdp as sdp
from pp_sdp import limits
from pp_sdp.inputs.tables import COLUMNS, FORMAT_VERSION, LINKABLE
from pp_sdp.model.components.units import SIGNS
from pp_sdp.saved.policy import POLICY_TABLES
from pp_sdp.uncertainty.joint import MAX_JOINT_OUTCOMES

PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")])
NOTEBOOKS = sorted((ROOT / "examples").glob("*.ipynb"))
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(path):
    if path.suffix == ".ipynb":
        return "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown")
    return path.read_text(encoding="utf-8")


def prose(path):
    return BLOCK.sub("", read(path))


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


# Each of these checks what a page says about its results. Its arguments are the variables that the page's code leaves.


def check_readme(steps):
    assert steps.converged.all()
    assert steps.max_loading_percent.max() < 100
    assert steps.min_vm_pu.min() > 0.95


def check_tutorial(summary, values):
    assert summary.storage_saving_eur == pytest.approx(100, rel=0.1)
    assert values[-1] < values[0] / 2


def check_value_a_battery(earnings, sizes, sites):
    assert earnings.profit_eur == pytest.approx(430, rel=0.1)
    assert sizes.max_e_mwh.iloc[0] == pytest.approx(5, rel=0.15)
    assert sizes.power_mw.iloc[0] == pytest.approx(1.5, rel=0.05)
    profits = sites.profit_eur_per_mw_year
    assert profits[[0, 1]].min() > 10 * profits[[2, 3]].max()


def check_site_with_a_tariff(bill, now):
    assert list(bill.no_storage_peak_mw) == pytest.approx([0.8, 0.8])
    assert list(bill.peak_mw) == pytest.approx([0.7, 0.56], abs=0.005)
    assert now["ext_grid"].p_mw.max() == pytest.approx(0.65)


def check_feeder(dc_warning, steps, highest_vm_pu, dc_summary, ac_summary, noon, parts, curtailed_mwh):
    assert "p.u. at bus 17" in dc_warning
    assert steps.max_vm_pu.max() == pytest.approx(1.12, abs=0.005)
    assert highest_vm_pu < 1.051
    assert ac_summary.storage_saving_eur > dc_summary.storage_saving_eur
    assert parts.sum(axis=1).item() == pytest.approx(noon.lam_p.item(), abs=1e-9)
    assert noon.lam_p.item() == pytest.approx(0, abs=1e-6)
    assert curtailed_mwh < ac_summary.curtailed_mwh / 10


def check_fleet(summary, earnings):
    assert summary.method == "SDP"
    assert 0 < earnings.profit_eur.sum() < summary.storage_saving_eur


def check_river(means, lake, price):
    assert means.smv_eur_per_mwh[lake] > price.max()


def check_daily_operation(value_eur, level_mwh, net, writer):
    assert value_eur == pytest.approx(sdp.sev(net, 8, level_mwh), abs=1e-9)
    assert writer.output["res_bus.vm_pu"].min(axis=None) > 0.95


CHECKS = {
    ROOT / "README.md": check_readme,
    ROOT / "docs/tutorial.md": check_tutorial,
    ROOT / "docs/value-a-battery.md": check_value_a_battery,
    ROOT / "docs/site-with-a-tariff.md": check_site_with_a_tariff,
    ROOT / "docs/feeder.md": check_feeder,
    ROOT / "docs/fleet.md": check_fleet,
    ROOT / "docs/river.md": check_river,
    ROOT / "docs/using-the-policy.md": check_daily_operation,
}


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in read(page)], ids=lambda page: page.name)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    text = read(page)
    namespace = {"__name__": "__main__"}
    if "import simbench" in text:
        pytest.importorskip("simbench")
    try:
        for block in BLOCK.finditer(text):
            if block[1] == "python":
                padding = "\n" * text.count("\n", 0, block.start(2))  # so that a traceback names the page's line
                exec(compile(padding + block[2], str(page), "exec"), namespace)
    finally:
        plt.close("all")
    if check := CHECKS.get(page):
        check(*(namespace[name] for name in inspect.signature(check).parameters))


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_api_reference_lists_every_public_name_once():
    listed = re.findall(r"^::: pp_sdp\.(\S+)$", read(ROOT / "docs" / "api.md"), re.MULTILINE)
    public = [name for name in sdp.__all__ if name != "networks"]
    public += [f"networks.{name}" for name in sdp.networks.__all__]
    assert sorted(listed) == sorted(public)


def test_readme_lists_the_pages_in_the_order_of_the_site():
    in_site = re.findall(r"^ +- (?:\w+: )?([\w-]+\.md)$", read(ROOT / "mkdocs.yml"), re.MULTILINE)
    manual = read(ROOT / "README.md").split("## Manual")[1]
    in_readme = re.findall(r"([\w-]+\.md)\) \|", manual)
    assert "index.md" in in_site
    assert in_readme == in_site


def undocumented(page, tables):
    """The columns that no section on their table names."""
    sections = [set(re.findall(r"`([^`]+)`", part)) for part in re.split(r"^#+ ", prose(page), flags=re.MULTILINE)]
    missing = set()
    for table, columns in tables:
        named = set().union(*(names for names in sections if table in names))
        missing |= {(table, column) for column in columns if column not in named}
    return missing


def test_results_page_names_every_column(nets_with_everything, grid_nets):
    nets = [*nets_with_everything, net_with_states(), *grid_nets.values()]
    tables = []
    for net in nets:
        for name in (name for name in net if name.startswith("res_sdp_")):
            element = name.removeprefix("res_sdp_")
            keys = {"step", "time", element} if element in (*net, "reserve", "state") else set()
            columns = {re.sub(r"_q\d\d$", "", column) for column in net[name]} - keys
            tables.append((name, {re.sub(r"^no_storage_.*", "no_storage_<column>", column) for column in columns}))
    assert {f"res_sdp_{name}" for name in [*SIGNS, *LINKABLE, "switch"] if name in nets[0]} <= dict(tables).keys()
    tables.append(("compare", sdp.compare(nets[0], n_paths=2).columns))
    page = ROOT / "docs" / "results.md"
    assert undocumented(page, tables) == set()
    for suffix in {column[-4:] for column in nets[0].res_sdp_bus if re.search(r"_q\d\d$", column)}:
        assert f"`<column>{suffix}`" in read(page)


def test_tables_page_names_every_column(nets_with_everything, grid_nets):
    nets = [*nets_with_everything, net_with_states(), *grid_nets.values()]
    tables = list(COLUMNS.items())
    for net in nets:
        for name in (name for name in net if name.startswith("sdp_") and name != "sdp_profile"):
            tables.append((name, {re.sub(r"_\d+$", "_<n>", column) for column in net[name]}))
    assert set(POLICY_TABLES) <= dict(tables).keys()
    page = ROOT / "docs" / "tables.md"
    assert undocumented(page, tables) == set()
    assert f"now {FORMAT_VERSION} " in read(page)


def test_tables_page_names_the_columns_on_pandapowers_tables():
    net, plain = sdp.networks.four_bus("storage"), pp.create_empty_network()
    added = {(name, column) for name in LINKABLE for column in net[name] if column not in plain[name]}
    added = {(name, re.sub(r".*_(profile|noise|relative)$", r"<variable>_\1", column)) for name, column in added}
    of_pandapower = {"controllable", "min_p_mw", "max_p_mw", "max_loading_percent"}
    added = [(name, [column]) for name, column in added if column not in of_pandapower]
    assert ("storage", ["sdp_storage"]) in added
    assert undocumented(ROOT / "docs" / "tables.md", added) == set()


def test_limits_page_states_the_limits():
    stated = re.findall(r"\| ([\d,]+)", read(ROOT / "docs" / "limits.md"))
    assert stated == [f"{value:,}" for name, value in vars(limits).items() if name.startswith("MAX_")]
    assert f"Past {MAX_JOINT_OUTCOMES}," in read(ROOT / "docs" / "limits.md")
