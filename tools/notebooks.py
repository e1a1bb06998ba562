"""Reading the notebooks: their titles, directives and links."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nbformat

ROOT = Path(__file__).resolve().parents[1]
NBS = ROOT / "nbs"

# nbdev's directives. Options with a colon, such as `#| echo: false`, are for the renderer.
_DIRECTIVE = re.compile(r"^#\| *(\w+)(?: [^:\n]*)?$\n?", re.MULTILINE)
_CODE = r"^```.*?^```|``.+?``|`[^`\n]+`"
_LINK = re.compile(
    rf"{_CODE}|(?P<text>!?\[(?:[^\[\]]|\[[^\[\]]*\])*\])\((?P<path>[\w./-]+)(?P<anchor>#\S*?)?\)",
    re.MULTILINE | re.DOTALL,
)


def notebook_paths() -> list[Path]:
    """Return every notebook, relative to nbs/."""
    paths = (path.relative_to(NBS) for path in NBS.rglob("*.ipynb"))
    return sorted(path for path in paths if ".ipynb_checkpoints" not in path.parts)


def read(path: Path) -> Any:
    """Return the notebook at `path`, relative to nbs/, without its hidden cells."""
    notebook = nbformat.read(NBS / path, as_version=4)  # type: ignore[no-untyped-call]
    notebook.cells = [
        cell for cell in notebook.cells if not directives(cell) & {"hide", "default_exp"}
    ]
    return notebook


def directives(cell: Any) -> set[str]:
    """Return the names of a cell's nbdev directives."""
    if not cell.source.startswith("#|"):
        return set()
    return set(_DIRECTIVE.findall(cell.source))


def without_directives(source: str) -> str:
    """Return the source of a cell as readers see it."""
    return _DIRECTIVE.sub("", source).strip("\n")


def rewrite_links(markdown: str, rewrite: Callable[[str, str, str], str]) -> str:
    """Replace each relative link outside code by `rewrite("[text]", path, "#anchor")`."""

    def replace(match: re.Match[str]) -> str:
        if not match["path"]:
            return match[0]
        return rewrite(match["text"], match["path"], match["anchor"] or "")

    return _LINK.sub(replace, markdown)
