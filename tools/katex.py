"""Serve KaTeX from the site itself, so that its pages need no CDN."""

import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

_PACKAGE = "katex@0.16.25"
_NEEDED = ("LICENSE", "dist/katex.min.*", "dist/contrib/auto-render.min.js", "fonts/*.woff2")
_FOLDER = "site_libs/katex"
# Both renderers point at the npm package's dist/ folder on a CDN.
_CDN = re.compile(r'(?<=")https://[^"]+/katex@[^/"]+(?=/dist/)')


def bundle_katex(site: Path) -> None:
    """Copy KaTeX from npm into `site` and point the pages at it, or say why not."""
    try:
        if not (site / _FOLDER).is_dir():
            _download(site / _FOLDER)
    except (OSError, subprocess.SubprocessError) as error:
        print(
            f"warning: npm did not supply {_PACKAGE} ({error}), so the pages will load it "
            "from a CDN and need the internet to show mathematics.",
            file=sys.stderr,
        )
        return
    for page in site.rglob("*.html"):
        to_root = "../" * len(page.relative_to(site).parent.parts)
        html = page.read_text(encoding="utf-8")
        page.write_text(_CDN.sub(to_root + _FOLDER, html), encoding="utf-8")


def _download(destination: Path) -> None:
    with TemporaryDirectory() as folder:
        # On Windows the program is npm.cmd, which only `which` finds.
        command = [shutil.which("npm") or "npm", "pack", "--prefer-offline", _PACKAGE]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=60)
        with tarfile.open(next(Path(folder).glob("*.tgz"))) as archive:
            needed = [
                member
                for member in archive
                if any(PurePosixPath(member.name).match(pattern) for pattern in _NEEDED)
            ]
            archive.extractall(folder, needed, filter="data")
        shutil.move(Path(folder, "package"), destination)
