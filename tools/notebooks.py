"""Where the notebooks are, and the links in them."""

import re
from collections.abc import Callable
from pathlib import Path

from nbdev.doclinks import nbglob

ROOT = Path(__file__).resolve().parents[1]
NBS = ROOT / "nbs"
# nbdev writes the processed notebooks here, and renders the site from them.
STAGE = ROOT / "_proc"

_CODE = r"^```.*?^```|``.+?``|`[^`\n]+`"
_LINK = re.compile(
    rf"{_CODE}|(?P<text>!?\[(?:[^\[\]]|\[[^\[\]]*\])*\])\((?P<path>[\w./-]+)(?P<anchor>#\S*?)?\)",
    re.MULTILINE | re.DOTALL,
)


def notebook_paths() -> list[Path]:
    """Return every notebook, relative to nbs/."""
    return sorted(path.relative_to(NBS) for path in nbglob(NBS, as_path=True))


def rewrite_links(markdown: str, rewrite: Callable[[str, str, str], str]) -> str:
    """Replace each relative link outside code by `rewrite("[text]", path, "#anchor")`."""

    def replace(match: re.Match[str]) -> str:
        if not match["path"]:
            return match[0]
        return rewrite(match["text"], match["path"], match["anchor"] or "")

    return _LINK.sub(replace, markdown)
