"""Every notebook runs in a new kernel, is stored clean, and matches its module."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(
    path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts
)
each_notebook = pytest.mark.parametrize(
    "path", NOTEBOOKS, ids=lambda path: path.relative_to(ROOT / "nbs").as_posix()
)


def complaints(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]


@pytest.fixture
def sockets():
    """A folder whose path is short enough for a socket, as pytest's own need not be."""
    with TemporaryDirectory() as folder:
        yield folder


@each_notebook
def test_notebook_runs(path, tmp_path, sockets, request):
    notebook = nbformat.read(path, as_version=4)
    if any(c.cell_type == "code" and "MEFM_DATA" in c.source for c in notebook.cells):
        request.getfixturevalue("real_data")
    # A new cache folder: numba does not notice when a callee in another cell has changed.
    # Matplotlib keeps its own, or every kernel would scan the fonts again.
    caches = {"XDG_CACHE_HOME": str(tmp_path), "MPLCONFIGDIR": matplotlib.get_cachedir()}
    environment = {**os.environ, **caches}
    environment.pop("MPLBACKEND")
    client = NotebookClient(notebook, resources={"metadata": {"path": path.parent}})
    if os.name == "posix":
        # Kernels that start together can pick the same TCP port.
        client.km = AsyncKernelManager(transport="ipc", ip=f"{sockets}/kernel")
    client.execute(env=environment)
    assert not complaints(notebook)


@each_notebook
def test_notebook_is_stored_clean(path):
    notebook = nbformat.read(path, as_version=4)
    assert not complaints(notebook)
    assert all(cell.get("execution_count") is None for cell in notebook.cells)


def test_modules_are_in_step_with_notebooks(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    # The __init__ files are written by hand; all else must come from a notebook.
    for init in (ROOT / "mefm").rglob("__init__.py"):
        copy = tmp_path / init.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(init, copy)
    subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=tmp_path, check=True)

    def modules(root):
        return {p.relative_to(root): p.read_text("utf-8") for p in root.glob("mefm/**/*.py")}

    stored, exported = modules(ROOT), modules(tmp_path)
    stale = sorted(p for p in stored | exported if stored.get(p) != exported.get(p))
    assert not stale, "run `make export`, and delete any module that has no notebook"
