import json
import os
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from tests import running

os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_internet(request, monkeypatch):
    """Refuse every host but this one. The two marked kinds of test need package registries."""
    if not any(map(request.node.get_closest_marker, ("site", "install"))):
        monkeypatch.setattr(socket, "getaddrinfo", running.local_lookup)
        monkeypatch.setenv("no_proxy", "*")


@pytest.fixture(scope="session")
def run_notebook():
    return running.run_notebook


@pytest.fixture(scope="session")
def real_data():
    """The folder of real panels. Tests that need it skip where MEFM_DATA is unset."""
    folder = os.environ.get("MEFM_DATA")
    if folder and Path(folder).is_dir():
        return Path(folder)
    if folder:
        pytest.fail(f"MEFM_DATA names {folder}, which is not a folder")
    pytest.skip("needs the real panels: set MEFM_DATA to their folder")


@pytest.fixture(scope="session")
def r_values():
    """Outputs of the R packages MEFM 0.1.1, HDMFA 0.1.1 and genlasso 1.6.1 on one input."""
    text = (Path(__file__).parent / "reference" / "r_values.json").read_text()
    return {name: np.asarray(value) for name, value in json.loads(text).items()}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    program = next(filter(None, found), None)
    if program is None:
        pytest.fail("The tests marked `site` need Chromium on the PATH.")
    # Only loopback resolves. Playwright's own routing would turn off the browser's cache.
    offline = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=offline)
