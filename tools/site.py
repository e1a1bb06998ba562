"""Build the site into _docs/ from the notebooks' stored outputs: `python -m tools.site`."""

import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from tools.api import Entry
from tools.katex import bundle_katex
from tools.notebooks import NBS, ROOT, notebook_paths, read, rewrite_links
from tools.pages import as_page, defined_in, link_names
from tools.reference import reference_pages

QUARTO = ("quarto", "render", ".", "--no-execute")
SMALLDOCS = (sys.executable, "-m", "smalldocs.cli", "render", ".", "--quiet")


def build(destination: Path, renderer: tuple[str, ...]) -> None:
    """Render the site and, if that succeeds, put it in the place of `destination`."""
    with TemporaryDirectory() as folder:
        project = Path(folder, "site")
        stage(project, renderer)
        subprocess.run(renderer, cwd=project, check=True)
        bundle_katex(project / "_docs")
        shutil.rmtree(destination, ignore_errors=True)
        shutil.move(project / "_docs", destination)


def stage(project: Path, renderer: tuple[str, ...]) -> None:
    """Write a Quarto project of pages that are ready to render."""
    shutil.copytree(NBS, project, ignore=shutil.ignore_patterns("*.ipynb", ".*", "_*"))
    sources: dict[Entry, Path] = {}
    for path in notebook_paths():
        notebook = read(path)
        for cell in notebook.cells:
            sources |= dict.fromkeys(defined_in(cell), path)
            if cell.cell_type == "markdown":
                cell.source = rewrite_links(cell.source, partial(_adopt, project, path))
        _write(project / path, json.dumps(as_page(notebook, path)))
    for path, text in reference_pages(sources).items():
        _write(project / path, link_names(text, "../"))

    config = yaml.safe_load((ROOT / "_quarto.yml").read_text(encoding="utf-8"))
    sidebar = config["website"]["sidebar"]
    sidebar["contents"] = _expand(sidebar["contents"], project)
    if renderer == SMALLDOCS:  # It always uses KaTeX, and warns about the option.
        del config["format"]["html"]["html-math-method"]
    _write(project / "_quarto.yml", yaml.safe_dump(config, sort_keys=False))


def _adopt(project: Path, page: Path, text: str, path: str, anchor: str) -> str:
    """Return a link, having copied into the site any file outside nbs/ that it names."""
    file = (NBS / page.parent / path).resolve()
    if file.is_file() and file.is_relative_to(ROOT) and not file.is_relative_to(NBS):
        # As .txt, a browser shows the file instead of saving it.
        copy = f"repository/{file.relative_to(ROOT).as_posix().lstrip('._')}.txt"
        _write(project / copy, file.read_text(encoding="utf-8"))
        path = "../" * len(page.parent.parts) + copy
    return f"{text}({path}{anchor})"


def _expand(contents: list[Any], project: Path) -> list[Any]:
    """List the pages behind each `auto:` glob, which the renderers would nest by folder."""
    expanded: list[Any] = []
    for item in contents:
        if "auto" in item:
            pages = sorted(project.glob(item["auto"]), key=lambda p: (p.stem != "index", p))
            expanded += [page.relative_to(project).as_posix() for page in pages]
        elif "contents" in item:
            expanded.append(item | {"contents": _expand(item["contents"], project)})
        else:
            expanded.append(item)
    return expanded


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    build(ROOT / "_docs", QUARTO if shutil.which("quarto") else SMALLDOCS)
    print("Built _docs/. To read it: python -m http.server --bind 127.0.0.1 --directory _docs")
