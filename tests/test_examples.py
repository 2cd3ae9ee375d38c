"""The notebooks run, their results bear out their text, and they can be read without running them.

Run as a script, this file executes the notebooks and saves them with their outputs.
"""

import inspect
import os
import sys
import tempfile

import nbclient
import nbformat
import pytest
from helpers import ROOT
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager

NOTEBOOKS = sorted((ROOT / "examples").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


# Each of these checks runs in its notebook's kernel, after the last cell. Its arguments are the notebook's variables.


def check_commercial_site(bills, noon):
    saving = bills["no battery"] - bills["battery"]
    assert saving.peak_eur > saving.total_eur / 2 > 0
    assert (noon.discharge_mw.diff().dropna() < 0).all()


def check_first_battery(net, without, with_battery, values, spot):
    assert (with_battery < without).all()
    assert net.res_sdp_trafo.loading_percent.max() < 100.001
    assert values[0.1] > spot.max() > values[0.7]


def check_hydro_water_values(net, values, table):
    assert net.res_sdp_summary.converged[0]
    assert (values.dry > values.wet).all()
    assert values.dry.is_monotonic_decreasing
    assert table.difference_eur["perfect_foresight"] < 0 < table.difference_eur["no_look_ahead"]


def check_own_constraint(table):
    assert (table.reserve > table.plain).all()


def check_paper_cases(nets, summary):
    cost = summary.expected_cost_eur
    assert cost["thermal"] > cost["pv"] > cost["storage"]
    prices = nets["renewable"].res_sdp_bus.lam_p_q50
    assert prices.between(-1e-6, 100 + 1e-6).all()
    assert prices.between(1, 99).mean() > 0.25  # set by neither curtailment nor shedding


def check_river(values):
    assert (values["high lake"] > values.price).all()
    assert (values["low lake"] > values.price).all()


def check_simbench_batteries(sdp, net, dc_warning, steps, noon):
    assert "linear_ac" in dc_warning
    assert net.res_sdp_summary.converged[0]
    assert net.res_sdp_summary.storage_saving_eur[0] > 0
    assert sdp.result_frame(net, "bus", "vm_pu").loc[:, net.bus.vn_kv < 1].max(axis=None) < 1.026
    assert steps.max_loading_percent.max() < 101
    discount = noon.lam_p_energy - noon.lam_p
    assert (discount > 0.2 * noon.lam_p_energy).all()
    assert (-noon.lam_p_congestion > discount / 2).all()


def check_weather_from_history(table, tells):
    assert table.cost_eur.idxmin() == "perfect_foresight"
    assert table.cost_eur[["independent stages", *tells]].max() < table.cost_eur["mean_forecast"]


def checking_cell(path):
    check = globals()[f"check_{path.stem}"]
    call = f"{check.__name__}{inspect.signature(check)}"
    return nbformat.v4.new_code_cell(f"{inspect.getsource(check)}\n{call}")


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def check_outputs(notebook):
    assert any("image/png" in output.get("data", {}) for output in outputs(notebook))
    # Warnings name a path, and progress bars a time.
    assert [output for output in outputs(notebook) if "traceback" in output or output.get("name") == "stderr"] == []


def run(path, folder):
    """The notebook with fresh outputs, once it has passed its check."""
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(checking_cell(path))
    # With no installed kernels to choose from, Jupyter takes the running interpreter's.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    assert manager.kernel_spec.argv[0] in (sys.executable, "python")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(folder)}
    environment.pop("MPLBACKEND", None)
    client = nbclient.NotebookClient(notebook, km=manager, record_timing=False)
    client.execute(cwd=folder, env=environment, cleanup_kc=True)
    notebook.cells.pop()
    return notebook


@each_notebook
def test_notebook_runs_in_jupyter(path, tmp_path):
    if "import simbench" in path.read_text(encoding="utf-8"):
        pytest.importorskip("simbench")
    check_outputs(run(path, tmp_path))


def test_the_manual_quotes_the_saved_weather_notebook():
    printed = outputs(nbformat.read(ROOT / "examples/weather_from_history.ipynb", as_version=4))[-1].data["text/plain"]
    page = (ROOT / "docs" / "weather-from-history.md").read_text(encoding="utf-8")
    rows = page.split("## On real data")[1].split("|---|\n")[1].split("\n\n")[0].splitlines()
    stated = [float(row.split("|")[2].replace(",", "")) for row in rows]
    found = [float(line.split()[-2]) for line in printed.splitlines()[2:]]
    assert found == pytest.approx(stated, rel=1e-3)


@each_notebook
def test_notebook_is_saved_with_its_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    check_outputs(notebook)
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1))


def save_with_outputs(path):
    with tempfile.TemporaryDirectory() as folder:
        notebook = run(path, folder)
    check_outputs(notebook)
    notebook.metadata.language_info.pop("version")  # so that the file does not change with the interpreter
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for notebook_path in sys.argv[1:] or NOTEBOOKS:
        save_with_outputs(ROOT / notebook_path)
