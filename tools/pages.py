"""Notebooks as pages of the site.

nbdev's own processors run the exported cells and then hide them. These pages are lecture
notes, in which the source is the point, so they show those cells and run nothing.
"""

import ast
import re
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from nbformat import from_dict

from tools.api import Entry, public_entries
from tools.notebooks import directives, without_directives
from tools.reference import page_of

_TITLE = re.compile(r"# +(?P<title>.+)\s*(?:^> *(?P<subtitle>.+))?", re.MULTILINE)
# Fenced code, headings and links are matched only to be passed over.
_NAME = re.compile(
    r"^```(?s:.*?)^```|^#.*|\[[^\]\n]*\]\(|`(?P<name>[\w.]+)(?:\(\))?`|`[^`\n]*`", re.MULTILINE
)
# The numpydoc sections of a docstring.
_SECTIONS = re.compile(r'\n\n( +)[A-Z][\w ]+\n +-{3,}\n(?s:.*?)"""')


def as_page(notebook: Any, path: Path) -> Any:
    """Return a notebook with front matter, framed library source and linked names."""
    to_root = "../" * len(path.parent.parts)
    heading = _TITLE.match(notebook.cells[0].source)
    if not heading:
        raise ValueError(f"nbs/{path} has no title. Open its first cell with '# Title'.")
    notebook.cells[0].source = notebook.cells[0].source[heading.end() :]
    # smalldocs shows a subtitle's backticks as they are.
    parts = heading.groupdict().items()
    front_matter = {key: text.replace("`", "") for key, text in parts if text}

    cells = [_text_cell("raw", f"---\n{yaml.safe_dump(front_matter)}---", "front-matter")]
    for cell in notebook.cells:
        source = without_directives(cell.source)
        if cell.cell_type == "code" and _only_imports(source):
            folded = f"<summary>Imports</summary>\n\n{_fenced(source)}"
            details = f'<details class="imports">{folded}\n\n</details>'
            cells.append(_text_cell("markdown", details, cell.id))
        elif directives(cell) & {"export", "exporti"}:
            framed = _library_source(source, defined_in(cell), to_root)
            cells.append(_text_cell("markdown", framed, cell.id))
        elif source:
            cell.source = (
                link_names(source, to_root) if cell.cell_type == "markdown" else source
            )
            cells.append(cell)
    notebook.cells = cells
    return notebook


def defined_in(cell: Any) -> list[Entry]:
    """Return the public functions and classes that a cell defines."""
    if "export" not in directives(cell):
        return []
    names = [getattr(node, "name", None) for node in ast.parse(cell.source).body]
    return [entry for name in names for entry in public_entries() if entry.short_name == name]


def link_names(markdown: str, to_root: str) -> str:
    """Link each public name in backticks, with or without `mefm.`, to its reference entry."""

    def link(match: re.Match[str]) -> str:
        address = _addresses().get((match["name"] or "").removeprefix("mefm."))
        return f"[{match[0]}]({to_root}{address})" if address else match[0]

    return _NAME.sub(link, markdown)


@cache
def _addresses() -> dict[str, str]:
    addresses = {}
    for entry in public_entries():
        for item in (entry, *entry.members):
            address = _address(entry, item)
            addresses[item.name.removeprefix("mefm.")] = address
            # Prose names these without their class: `sparsify`, `result.rotate()`.
            if entry.short_name == "MEFMResults" and item.is_called:
                addresses[item.short_name] = addresses[f"result.{item.short_name}"] = address
    return addresses


def _address(entry: Entry, item: Entry) -> str:
    return f"{page_of(entry).as_posix()}#{item.name}"


def _only_imports(source: str) -> bool:
    if not source.startswith(("import ", "from ")):
        return False
    # `if TYPE_CHECKING:` holds more of them.
    top = ast.parse(source).body
    nodes = [
        node for item in top for node in (item.body if isinstance(item, ast.If) else [item])
    ]
    return all(isinstance(node, ast.Import | ast.ImportFrom) for node in nodes)


def _fenced(source: str) -> str:
    return f"````python\n{source}\n````"


def _library_source(source: str, entries: list[Entry], to_root: str) -> str:
    code = _fenced(_SECTIONS.sub(_abridge, source))
    links = " ".join(
        f"[{entry.name}]({to_root}{_address(entry, entry)}){{#source-{entry.short_name}}}"
        for entry in entries
    )
    return f"::: {{.library-source}}\n{links or '[internal]{.internal}'}\n\n{code}\n:::"


def _abridge(sections: re.Match[str]) -> str:
    """Close a docstring before its sections, if the reference shows them."""
    if ">>>" not in sections[0]:
        return sections[0]
    before = sections.string[: sections.start()]
    is_one_line = '"""' in before.rpartition("\n")[2]
    return '"""' if is_one_line else f'\n{sections[1]}"""'


def _text_cell(cell_type: str, source: str, cell_id: str) -> Any:
    cell = {"cell_type": cell_type, "id": cell_id, "metadata": {}, "source": source}
    return from_dict(cell)  # type: ignore[no-untyped-call]
