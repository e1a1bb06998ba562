"""Write README.md and its figures from nbs/index.ipynb: `python -m tools.readme`.

This needs no Quarto, and its links lead to the notebooks, since the site has no address.
"""

import base64
import posixpath
import re
from pathlib import Path

from fastcore.nbio import read_nb

from tools.notebooks import NBS, ROOT, rewrite_links

FIGURES = Path("nbs/figures")
_NOTICE = "<!-- Written by `make readme` from nbs/index.ipynb. Edit that notebook. -->"


def readme_files() -> dict[Path, bytes]:
    """Return the README and its figures, by path from the top of the repository."""
    files: dict[Path, bytes] = {}
    blocks = []
    for cell in read_nb(NBS / "index.ipynb").cells:
        if "hide" in (options := cell.directives):
            continue
        if cell.cell_type == "markdown":
            blocks.append(rewrite_links(cell.source, _from_top))
            continue
        if options.get("echo") != "false":
            code = re.sub(r"^#\|.*\n", "", cell.source, flags=re.MULTILINE)
            blocks.append(f"```python\n{code}\n```")
        for output in cell.outputs if options.get("output") != "false" else []:
            data = output.get("data", {"text/plain": output.get("text")})
            if "image/png" in data:
                figure = FIGURES / f"readme_{len(files) + 1}.png"
                files[figure] = base64.b64decode(data["image/png"])
                description = options["fig-alt"].strip("\"'")
                blocks.append(f"![{description}]({figure.as_posix()})")
            elif "text/markdown" in data:
                blocks.append(rewrite_links(data["text/markdown"], _from_top))
            else:
                blocks.append(f"```text\n{data['text/plain'].rstrip()}\n```")
    text = "\n\n".join(block.strip() for block in [*blocks, _NOTICE]) + "\n"
    return {Path("README.md"): text.encode(), **files}


def _from_top(text: str, path: str, anchor: str) -> str:
    if path.startswith("reference/"):  # These pages exist only in the built site.
        return text[1:-1]
    return f"{text}({posixpath.normpath(f'nbs/{path}')}{anchor})"


def write_readme() -> None:
    """Replace the README and its figures."""
    written = readme_files()
    for stale in (ROOT / FIGURES).glob("readme_*.png"):
        stale.unlink()
    for name, content in written.items():
        (ROOT / name).parent.mkdir(exist_ok=True)
        (ROOT / name).write_bytes(content)


if __name__ == "__main__":
    write_readme()
