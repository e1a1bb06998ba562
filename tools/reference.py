"""The reference pages, written as Markdown from the numpydoc docstrings."""

import doctest
import html
import re
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

from tools.api import Entry

INDEX = Path("reference/index.md")

# One page for each subpackage, in reading order.
_TITLES = {
    "model": "Fitting and results",
    "estimators": "Identifications and estimators",
    "data": "Panels",
    "plots": "Plots",
    "simulation": "Simulation",
    "datasets": "Datasets",
}
_LISTS = (
    "Parameters",
    "Other Parameters",
    "Attributes",
    "Returns",
    "Yields",
    "Raises",
    "Warns",
)


def page_of(entry: Entry) -> Path:
    """Return the reference page that holds a public function or class."""
    subpackage = entry.target.__module__.split(".")[1]
    return INDEX.with_name(f"{list(_TITLES).index(subpackage) + 1:02}_{subpackage}.md")


def reference_pages(sources: Mapping[Entry, Path]) -> dict[Path, str]:
    """Return the text of every page. `sources` has each name's notebook, in reading order."""
    index = [_front_matter("All public names", INDEX)]
    pages = {}
    for page, entries in groupby(sorted(sources, key=page_of), key=page_of):
        title = _TITLES[page.stem.partition("_")[2]]
        blocks = [_front_matter(title, page)]
        rows = ["| Name | Purpose |", "|---|------|"]
        for entry in entries:
            rows.append(_index_row(entry, page))
            blocks += [
                f"## {entry.short_name} {{#{entry.name} .entry}}",
                *_body(entry, entry.name),
            ]
            notebook = f"../{sources[entry].as_posix()}#source-{entry.short_name}"
            blocks.append(f"[Source and explanation]({notebook}){{.source-link}}")
            for method in (member for member in entry.members if member.is_called):
                blocks.append(f"### {method.short_name} {{#{method.name} .entry}}")
                blocks += _body(method, f"{entry.short_name}.{method.short_name}")
        pages[page] = "\n\n".join(blocks) + "\n"
        index += [f"## {title}", "::: {.names}\n" + "\n".join(rows) + "\n:::"]
    return {INDEX: "\n\n".join(index) + "\n", **pages}


def _front_matter(title: str, page: Path) -> str:
    return f"---\ntitle: {title}\norder: {0 if page == INDEX else int(page.name[:2])}\n---"


def _index_row(entry: Entry, page: Path) -> str:
    def link(text: str, target: Entry) -> str:
        return f"[`{text}`]({page.name}#{target.name})"

    members = " ".join(link(f".{member.short_name}", member) for member in entry.members)
    purpose = entry.summary.replace("|", r"\|") + (f"<br>{members}" if members else "")
    return f"| {link(entry.name.removeprefix('mefm.'), entry)} | {purpose} |"


def _body(entry: Entry, called_as: str) -> Iterator[str]:
    if entry.is_called:
        yield f"::: {{.signature}}\n```python\n{entry.signature(called_as)}\n```\n:::"
    yield entry.summary
    yield "\n".join(entry.doc["Extended Summary"])
    for title in _LISTS:
        definitions = [_definition(item) for item in entry.doc[title]]
        if title == "Attributes":
            definitions += [_property(item) for item in entry.members if not item.is_called]
        if definitions:
            yield from (_label(title), *definitions)
    for title in ("Warnings", "Notes", "References"):
        if entry.doc[title]:
            yield from (_label(title), "\n".join(entry.doc[title]))
    if entry.doc["See Also"]:
        yield _label("See also")
        for names, description in entry.doc["See Also"]:
            yield ", ".join(f"`{name}`" for name, _ in names) + " " + " ".join(description)
    if entry.doc["Examples"]:
        yield _label("Examples")
        yield from _examples("\n".join(entry.doc["Examples"]))


def _label(title: str) -> str:
    return f"[{title}]{{.section-label}}"


def _definition(item: Any) -> str:
    name = f"`{item.name}`{{.parameter}} " if item.name else ""
    # Types such as {"a", "b"} and tuple[int, int] are not Markdown.
    escaped = re.sub(r"""([][{}*_"'<>|$])""", r"\\\1", item.type.replace("`", ""))
    kind = f"[{escaped}]{{.type}}" if escaped else ""
    description = "\n    ".join(item.desc)
    return f"{name}{kind}\n:   {description}" if description else name + kind


def _property(entry: Entry) -> str:
    term = f"`{entry.short_name}`{{.parameter}} [{entry.type_name}]{{.type}}"
    return f"::: {{#{entry.name} .property}}\n{term}\n:   {entry.summary}\n:::"


def _examples(text: str) -> Iterator[str]:
    """Yield prose, code without prompts so that it can be pasted, and printed output."""
    pieces = [piece for piece in doctest.DocTestParser().parse(text) if piece != ""]
    code = ""
    for piece, following in zip(pieces, [*pieces[1:], ""], strict=True):
        if isinstance(piece, str):
            yield piece.strip()
            continue
        code += re.sub(r" *# doctest:.*", "", piece.source)
        if piece.want or isinstance(following, str):
            yield f"```python\n{code}```"
            code = ""
        if piece.want:
            printed = html.escape(piece.want.replace("<BLANKLINE>", ""))
            yield f'```{{=html}}\n<div class="cell-output"><pre>{printed}</pre></div>\n```'
