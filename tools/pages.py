"""The nbdev processor that makes a notebook a page of the site.

nbdev's own processors run the exported cells and then hide them. These pages are lecture
notes, in which the source is the point, so this one shows those cells and runs nothing.
"""

import ast
import re
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from fastcore.nbio import mk_cell

from tools.api import Entry, public_entries
from tools.notebooks import NBS, ROOT, STAGE, rewrite_links
from tools.reference import page_of

_TITLE = re.compile(
    r"# +(?P<title>.+)\s*(?:^> *(?P<subtitle>.+)\s*)?(?:^- skip_exec: .*)?", re.MULTILINE
)
# Fenced code, headings and links are matched only to be passed over.
_NAME = re.compile(
    r"^```(?s:.*?)^```|^#.*|\[[^\]\n]*\]\(|`(?P<name>[\w.]+)(?:\(\))?`|`[^`\n]*`", re.MULTILINE
)
# The numpydoc sections of a docstring.
_SECTIONS = re.compile(r'\n\n( +)[A-Z][\w ]+\n +-{3,}\n(?s:.*?)"""')


class Page:
    """Give a notebook front matter, framed library source and linked names."""

    def __init__(self, nb: Any) -> None:
        self.notebook = nb
        self.path = Path(nb.path_).resolve().relative_to(NBS)
        self.to_root = "../" * len(self.path.parent.parts)

    def begin(self) -> None:
        """Rewrite the cells. nbdev calls this."""
        front_matter = mk_cell(f"---\n{yaml.safe_dump(self._take_title())}---", "raw")
        shown = [
            self._shown(cell)
            for cell in self.notebook.cells
            if cell.source.strip() and not cell.directives.keys() & {"hide", "default_exp"}
        ]
        self.notebook.cells = [front_matter, *shown]

    def _take_title(self) -> dict[str, str | int]:
        first = self.notebook.cells[0]
        heading = _TITLE.match(first.source)
        if not heading:
            raise ValueError(
                f"nbs/{self.path} has no title. Open its first cell with '# Title'."
            )
        first.source = first.source[heading.end() :]
        # smalldocs shows a subtitle's backticks as they are.
        parts = {
            key: text.replace("`", "") for key, text in heading.groupdict().items() if text
        }
        # Without `order`, Quarto sorts a section of the sidebar by title.
        number = re.match(r"\d+", self.path.name)
        return {**parts, "order": int(number[0]) if number else 0}

    def _shown(self, cell: Any) -> Any:
        if cell.cell_type != "code":
            cell.source = self._linked(cell.source)
            return cell
        code = re.sub(r"\A(#\|.*\n)+", "", cell.source).strip("\n")
        if _only_imports(code):
            folded = f"<summary>Imports</summary>\n\n{_fenced(code)}"
            return mk_cell(f'<details class="imports">{folded}\n\n</details>', "markdown")
        if cell.directives.keys() & {"export", "exporti"}:
            return mk_cell(_library_source(code, defined_in(cell), self.to_root), "markdown")
        for output in cell.outputs:
            data = output.get("data", {})
            # For any output of type HTML, Quarto loads require.js and jQuery from a CDN.
            if html := data.pop("text/html", None):
                data["text/markdown"] = f"````{{=html}}\n{html}\n````"
            elif "text/markdown" in data:
                data["text/markdown"] = self._linked(data["text/markdown"])
        return cell

    def _linked(self, markdown: str) -> str:
        return link_names(rewrite_links(markdown, self._adopt), self.to_root)

    def _adopt(self, text: str, path: str, anchor: str) -> str:
        """Return a link, having copied into the site any file outside nbs/ that it names."""
        file = (NBS / self.path.parent / path).resolve()
        if file.is_file() and file.is_relative_to(ROOT) and not file.is_relative_to(NBS):
            # As .txt, a browser shows the file instead of saving it.
            copy = f"repository/{file.relative_to(ROOT).as_posix().lstrip('._')}.txt"
            (STAGE / copy).parent.mkdir(parents=True, exist_ok=True)
            (STAGE / copy).write_bytes(file.read_bytes())
            path = self.to_root + copy
        return f"{text}({path}{anchor})"


def defined_in(cell: Any) -> list[Entry]:
    """Return the public functions and classes that a cell defines."""
    if "export" not in cell.directives:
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
