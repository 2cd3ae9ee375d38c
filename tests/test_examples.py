"""The notebooks run, which checks the claims that they assert, and can be read without running them."""

import os
import sys

import nbclient
import nbformat
import pytest
from helpers import ROOT
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager

NOTEBOOKS = sorted((ROOT / "examples").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def check_outputs(notebook):
    assert any("image/png" in output.get("data", {}) for output in outputs(notebook))
    # Warnings name a path, and progress bars a time.
    assert [output for output in outputs(notebook) if "traceback" in output or output.get("name") == "stderr"] == []


def run(path, folder):
    notebook = nbformat.read(path, as_version=4)
    # With no installed kernels to choose from, Jupyter takes the running interpreter's.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    assert manager.kernel_spec.argv[0] in (sys.executable, "python")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(folder)}
    environment.pop("MPLBACKEND", None)
    nbclient.NotebookClient(notebook, km=manager).execute(cwd=folder, env=environment, cleanup_kc=True)
    return notebook


@each_notebook
def test_notebook_runs(path, tmp_path):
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
