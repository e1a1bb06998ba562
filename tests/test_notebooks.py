"""Every notebook runs in a new process, is stored clean, and matches its module."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from fastcore.nbio import mk_cell, nb_frontmatter, new_nb, read_nb, write_nb
from nbdev.test import nb_test_cells

from tests.running import is_this_machine

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(
    path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts
)
each_notebook = pytest.mark.parametrize(
    "path", NOTEBOOKS, ids=lambda path: path.relative_to(ROOT / "nbs").as_posix()
)


def code_cells(path):
    return [cell for cell in read_nb(path).cells if cell.cell_type == "code"]


@each_notebook
def test_notebook_runs(path, run_notebook, request):
    if nb_frontmatter(read_nb(path)).get("skip_exec"):
        request.getfixturevalue("real_data")
    run_notebook(path)


@each_notebook
def test_notebook_is_stored_clean(path):
    for cell in code_cells(path):
        assert cell.execution_count is None
        for output in cell.outputs:
            assert output["output_type"] != "error" and output.get("name") != "stderr"


@each_notebook
def test_every_figure_has_alt_text(path):
    for cell in code_cells(path):
        kinds = [kind for output in cell.outputs for kind in output.get("data", {})]
        if any(kind.startswith("image/") for kind in kinds) and "hide" not in cell.directives:
            # The renderers read the option as YAML, where a bare colon makes a mapping.
            alt = yaml.safe_load(cell.directives.get("fig-alt", ""))
            texts = alt if isinstance(alt, list) else [alt]
            assert all(isinstance(text, str) and text for text in texts), (
                f'Start this cell with #| fig-alt: "What it shows."\n{cell.source}'
            )


@each_notebook
def test_nbdev_test_passes_over_pages_that_could_download(path):
    examples = [cell for cell in nb_test_cells(path) if "exporti" not in cell.directives]
    assert not any("MEFM_DATA" in cell.source for cell in examples), (
        "End the title cell with the line '- skip_exec: true'."
    )


def test_only_this_machine_may_be_looked_up():
    assert all(map(is_this_machine, ["127.0.0.1", b"localhost", "::1", None]))
    assert not any(map(is_this_machine, ["example.org", "192.0.2.1", "127.0.0.1.example.org"]))


def notebook_of(folder, *sources):
    write_nb(new_nb([mk_cell(source) for source in sources]), folder / "page.ipynb")
    return folder / "page.ipynb"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("assert 1 == 2", "AssertionError"),
        ("1 +", "SyntaxError"),
        ("import warnings; warnings.warn('a doubt')", "a doubt"),
        ("class A:\n    def _repr_html_(self): 1 / 0\nA()", "ZeroDivisionError"),
        ("import matplotlib.pyplot as plt; plt.title('$x^$');", "ParseSyntaxException"),
    ],
)
def test_the_runner_notices_each_kind_of_fault(source, message, tmp_path, run_notebook):
    with pytest.raises(AssertionError, match=f"(?s)page.ipynb, at.*{message}"):
        run_notebook(notebook_of(tmp_path, source))


def test_a_page_starts_afresh_and_offline(tmp_path, run_notebook):
    page = notebook_of(
        tmp_path,
        "import os, socket, sys",
        "assert 'mefm' not in sys.modules; import mefm",
        "print(socket.getaddrinfo.__name__, os.environ['COLOUR'])",
        "given + 1",
    )
    for colour in ("red", "blue"):
        shown = run_notebook(page, env={"COLOUR": colour}, before="given = 1")
        assert shown.split() == ["local_lookup", colour, "2"]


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
