"""What happens around a render, and `make docs`: `python -m tools.site [before|after]`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import yaml
from fastcore.nbio import read_nb
from nbdev.quarto import nbdev_docs
from nbdev.serve import proc_nbs

from tools.katex import bundle_katex
from tools.notebooks import NBS, ROOT, STAGE, notebook_paths
from tools.pages import defined_in, link_names
from tools.readme import write_readme
from tools.reference import reference_pages

SMALLDOCS = (sys.executable, "-m", "smalldocs.cli", "render", ".", "--quiet")


class Hooks:
    """An nbdev processor that tells Quarto to call this module, with the running Python."""

    def __init__(self, nb: Any) -> None:
        if Path(nb.path_).resolve() == NBS / "index.ipynb":  # Every build has this page.
            call = f'"{Path(sys.executable).as_posix()}" -m tools.site'
            hooks = {"pre-render": f"{call} before", "post-render": f"{call} after"}
            _write(STAGE / "hooks.yml", yaml.safe_dump({"project": hooks}))


def before() -> None:
    """Write the reference from the docstrings."""
    sources = {
        entry: path
        for path in notebook_paths()
        for cell in read_nb(NBS / path).cells
        for entry in defined_in(cell)
    }
    for path, text in reference_pages(sources).items():
        _write(STAGE / path, link_names(text, "../"))


def after() -> None:
    """Give the site its KaTeX or, under `nbdev-readme`, put our README in place of Quarto's."""
    rendered = STAGE / os.environ.get("QUARTO_PROJECT_OUTPUT_FILES", "").partition("\n")[0]
    if rendered.name == "README.md":
        write_readme()
        shutil.copy(ROOT / "README.md", rendered)
        shutil.rmtree(rendered.with_name("index_files"), ignore_errors=True)
    else:
        bundle_katex(STAGE / "_docs")


def build_without_quarto(destination: Path) -> None:
    """Take the steps of `nbdev-docs`, with smalldocs in the place of Quarto."""
    proc_nbs(NBS, n_workers=0, force=True)
    config = yaml.safe_load((ROOT / "_quarto.yml").read_text(encoding="utf-8"))
    # smalldocs always does as these options say, and warns that it does not read them.
    for option in ("html-math-method", "html-table-processing", "grid"):
        del config["format"]["html"][option]
    _write(STAGE / "_quarto.yml", yaml.safe_dump(config))
    subprocess.run(SMALLDOCS, cwd=STAGE, check=True)
    shutil.rmtree(destination, ignore_errors=True)
    shutil.move(STAGE / "_docs", destination)


def build() -> None:
    """Build _docs/ afresh, with Quarto if it is there. nbdev would try to install it."""
    if shutil.which("quarto"):
        shutil.rmtree(STAGE, ignore_errors=True)
        nbdev_docs.__wrapped__()
    else:
        build_without_quarto(ROOT / "_docs")
    print("Built _docs/. To read it: python -m http.server --bind 127.0.0.1 --directory _docs")


def _write(path: Path, text: str) -> None:
    # `nbdev-preview` renders again whenever a file is written.
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    {"": build, "before": before, "after": after}["".join(sys.argv[1:])]()
