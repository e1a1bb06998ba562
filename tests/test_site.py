"""The README and the site. Tests marked `site` build it and open it in Chromium."""

import shutil
import subprocess
import sys
import threading
from functools import cache, partial
from html.parser import HTMLParser
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from tools.katex import bundle_katex
from tools.notebooks import NBS, ROOT, notebook_paths, read, rewrite_links
from tools.pages import as_page, link_names
from tools.readme import readme_files
from tools.site import SMALLDOCS, build


def test_the_readme_is_in_step_with_its_notebook():
    for path, content in readme_files().items():
        assert (ROOT / path).read_bytes() == content, f"{path} is stale: run `make readme`"


def test_the_links_of_the_readme_work_in_the_repository():
    paths = []
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    rewrite_links(readme, lambda text, path, anchor: paths.append(path) or "")
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_every_notebook_is_in_the_sidebar_once():
    def globs(contents):
        for item in contents:
            if "contents" in item:
                yield from globs(item["contents"])
            else:
                yield item.get("auto") or item["href"]

    sidebar = yaml.safe_load((NBS / "_quarto.yml").read_text())["website"]["sidebar"]
    listed = [path for pattern in globs(sidebar["contents"]) for path in NBS.glob(pattern)]
    assert sorted(path.relative_to(NBS) for path in listed) == notebook_paths()


def test_a_page_shows_library_source_but_no_directives_or_hidden_cells():
    path = Path("estimators/02_identification.ipynb")
    text = "\n".join(cell.source for cell in as_page(read(path), path).cells)
    assert "class Quantile(" in text
    assert "def as_identification(" in text
    assert "import pytest" not in text
    assert "#|" not in text


def test_a_page_folds_imports_and_leaves_the_sections_of_a_docstring_to_the_reference():
    def function(name, text):
        return f'def {name}():\n    """{text}\n\n    Examples\n    --------\n    >>> 1\n    """'

    source = "\n".join(["#| exporti", function("f", "One."), function("g", "A.\n\n    B.")])
    cells = [new_markdown_cell("# A"), new_code_cell("import os"), new_code_cell(source)]
    _, imports, library = as_page(new_notebook(cells=cells), Path("page.ipynb")).cells
    assert imports.source.startswith("<details")
    assert '"""One."""\ndef g():\n    """A.\n\n    B.\n    """\n`' in library.source


def test_a_page_keeps_the_options_of_the_renderer_and_the_text_under_its_title():
    cells = [new_markdown_cell("# A: b\n\n> C\n\nD"), new_code_cell("#| echo: false\nx = 1")]
    front, prose, code = as_page(new_notebook(cells=cells), Path("page.ipynb")).cells
    assert yaml.safe_load(front.source.strip("-")) == {"title": "A: b", "subtitle": "C"}
    assert (prose.source, code.source) == ("D", "#| echo: false\nx = 1")


def test_public_names_in_prose_link_to_the_reference():
    address = "../reference/02_estimators.md#mefm.Linear"
    assert link_names("Use `Linear`.", "../") == f"Use [`Linear`]({address})."
    assert "#mefm.MEFMResults.rotate)" in link_names("`result.rotate()`", "")
    for untouched in ("## `Linear`", "[`Linear`](a.ipynb)", "```\n`Linear`\n```", "`other`"):
        assert link_names(untouched, "../") == untouched


def test_without_npm_the_pages_keep_their_cdn(tmp_path, monkeypatch, capsys):
    html = '<script src="https://cdn.example/npm/katex@1/dist/katex.min.js"></script>'
    (tmp_path / "page.html").write_text(html)
    monkeypatch.setenv("PATH", str(tmp_path))
    bundle_katex(tmp_path)
    assert (tmp_path / "page.html").read_text() == html
    assert "from a CDN" in capsys.readouterr().err


def test_a_failed_build_leaves_the_last_site(tmp_path, monkeypatch):
    monkeypatch.setattr("tools.site.stage", lambda project, renderer: project.mkdir())
    (tmp_path / "index.html").write_text("the last build")
    with pytest.raises(subprocess.CalledProcessError):
        build(tmp_path, (sys.executable, "-c", "raise SystemExit(1)"))
    assert (tmp_path / "index.html").read_text() == "the last build"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site").resolve() / "_docs"
    build(folder, SMALLDOCS)
    return folder


class Page(HTMLParser):
    """The ids of a page, and the addresses that it links to or loads."""

    def __init__(self, path):
        super().__init__()
        self.ids, self.addresses = set(), set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        for name, value in attrs:
            if name == "id":
                self.ids.add(value)
            elif name in ("href", "src") and value:
                self.addresses.add(value)


@pytest.mark.site
def test_every_link_and_anchor_resolves(site):
    pages = {path: Page(path) for path in site.rglob("*.html")}
    assert {site / path.with_suffix(".html") for path in notebook_paths()} <= set(pages)

    @cache  # Every page repeats the sidebar.
    def file_at(folder, relative):
        target = (folder / unquote(relative)).resolve()
        target = target / "index.html" if target.is_dir() else target
        return target if target.is_relative_to(site) and target.is_file() else None

    broken = []
    for path, page in pages.items():
        for address in map(urlsplit, page.addresses):
            if address.scheme:
                continue
            target = file_at(path.parent, address.path or path.name)
            anchor = unquote(address.fragment)
            if not target or (anchor and target in pages and anchor not in pages[target].ids):
                broken.append(f"{path.relative_to(site)}: {address.geturl()}")
    assert not broken, "\n".join(sorted(broken))


class QuietHandler(SimpleHTTPRequestHandler):
    def end_headers(self):
        # Otherwise the browser asks again for every style, script and font on every page.
        self.send_header("Cache-Control", "max-age=3600")
        super().end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def server(site):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=site)) as http:
        threading.Thread(target=http.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    program = next(filter(None, found), None)
    if program is None:
        pytest.fail("The site's tests need Chromium on the PATH.")
    # Only loopback resolves. Playwright's own routing would turn off the browser's cache.
    offline = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=offline)


FAULTS_OF_A_PAGE = r"""async () => {
  await document.fonts.ready;
  const all = (selector) => [...document.querySelectorAll(selector)];
  const prose = document.querySelector("main").cloneNode(true);
  prose.querySelectorAll("pre, code, style, .math").forEach((node) => node.remove());
  const { scrollWidth, clientWidth } = document.documentElement;
  const main = document.querySelector("main");
  const excess = Math.max(scrollWidth - clientWidth, main.scrollWidth - main.clientWidth - 1);
  // KaTeX shows a command that it does not know in red, without calling it an error.
  const failed = '.katex-error, [mathcolor="#cc0000"]';
  return [
    ...all(".math")
      .filter((math) => !math.querySelector(".katex") || math.querySelector(failed))
      .map((math) => `formula not typeset: ${math.textContent}`),
    ...(prose.textContent.match(/.{0,30}(\\[a-zA-Z]{2}|\$\$|:::|`|\{[#.]\w).{0,30}/g) ?? [])
      .map((text) => `markup shown as text: ${text}`),
    ...all("img").filter((image) => !image.naturalWidth).map(() => "a figure did not load"),
    ...all(".cell-output-error, .cell-output-stderr").map(() => "a stored error or warning"),
    ...(excess > 0 ? [`${excess} px too wide`] : []),
  ];
}"""


@pytest.fixture(scope="module")
def faults_of(server, browser):
    """A function that lists the faults of a page at the width of a phone."""
    page = browser.new_page()
    # A hidden frame is laid out but not painted, which saves a third of the time.
    page.goto(f"{server}/styles.css")
    page.set_content('<iframe width="375" height="700" style="visibility: hidden"></iframe>')
    (frame,) = page.main_frame.child_frames

    faults = []
    page.on("pageerror", lambda error: faults.append(f"script failed: {error}"))
    page.on("requestfailed", lambda request: faults.append(f"not loaded: {request.url}"))
    page.on(
        "response", lambda reply: reply.status < 400 or faults.append(f"absent: {reply.url}")
    )

    def visit(name):
        faults.clear()
        frame.goto(f"{server}/{name}")
        seen = frame.evaluate(FAULTS_OF_A_PAGE)
        return faults + seen

    return visit


@pytest.mark.site
def test_every_page_renders_on_a_phone_without_the_internet(site, faults_of):
    names = sorted(path.relative_to(site).as_posix() for path in site.rglob("*.html"))
    faults = [f"{name}: {text}" for name in names for text in faults_of(name)]
    assert not faults, "\n".join(faults)


@pytest.mark.site
def test_the_browser_notices_each_kind_of_fault(site, faults_of):
    sound = (site / "estimators/02_identification.html").read_text(encoding="utf-8")
    flaws = (
        r'<span class="math">\(\nosuch\)</span><span class="math">\(x^\)</span><p>$ \alpha$</p>'
        '<script>throw 1</script><img src="absent.png">'
        '<div style="width: 380px">wide</div></main>'
    )
    flawed = site / "estimators/flawed.html"
    flawed.write_text(sound.replace("</main>", flaws), encoding="utf-8")
    faults = faults_of("estimators/flawed.html")
    flawed.unlink()
    kinds = ["too wide", "a figure", "absent", "formula", "formula", "markup", "script"]
    assert all(kind in fault for kind, fault in zip(kinds, sorted(faults), strict=True))


@pytest.mark.site
def test_search_finds_dafl(server, browser):
    page = browser.new_page()
    page.goto(f"{server}/index.html")
    page.locator(".smalldocs-search input:visible").first.fill("DAFL")
    page.locator(".search-result", has_text="DAFL").first.click()
    page.wait_for_url(lambda address: not address.endswith(f"{server}/index.html"))
    assert "dafl" in page.locator("main").inner_text().lower()


@pytest.mark.site
def test_the_first_screen_of_a_desktop_ends_with_the_figure(server, browser):
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.goto(f"{server}/index.html")
    figure = page.locator("main img").first.bounding_box()
    assert figure["y"] + figure["height"] <= 900
