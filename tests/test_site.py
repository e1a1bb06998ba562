"""The README and the site. Tests marked `site` open what `make docs` built in Chromium."""

import json
import shutil
import subprocess
import sys
import threading
from functools import cache, partial
from html.parser import HTMLParser
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from fastcore.nbio import mk_cell, new_nb, read_nb, write_nb
from nbdev import quarto, serve_drv
from nbdev.processors import FilterDefaults

import tools.site
from tools.katex import bundle_katex
from tools.notebooks import NBS, ROOT, notebook_paths, rewrite_links
from tools.pages import link_names
from tools.readme import readme_files


@pytest.fixture(autouse=True)
def stage(tmp_path, monkeypatch):
    """A folder in the place of _proc/."""
    monkeypatch.chdir(ROOT)
    for module in ("pages", "site"):
        monkeypatch.setattr(f"tools.{module}.STAGE", tmp_path)
    return tmp_path


@pytest.fixture
def handed_over(stage):
    """A function that returns the cells of a notebook as nbdev writes them for Quarto."""

    def cells(path):
        serve_drv.exec_nb(path, stage / "staged.ipynb", FilterDefaults)
        return json.loads((stage / "staged.ipynb").read_text(encoding="utf-8"))["cells"]

    return cells


@pytest.fixture
def page_of(stage, handed_over, monkeypatch):
    """A function that returns the text of each cell of a page made from the given cells."""
    monkeypatch.setattr("tools.pages.NBS", stage.resolve())

    def texts(title, *code):
        write_nb(new_nb([mk_cell(title, "markdown"), *code]), stage / "07_page.ipynb")
        return ["".join(cell["source"]) for cell in handed_over(stage / "07_page.ipynb")]

    return texts


def test_the_readme_is_in_step_with_its_notebook():
    for path, content in readme_files().items():
        assert (ROOT / path).read_bytes() == content, f"{path} is stale: run `make readme`"


def test_the_links_of_the_readme_work_in_the_repository():
    paths = []
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    rewrite_links(readme, lambda text, path, anchor: paths.append(path) or "")
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_links_between_notebooks_work_in_the_repository():
    broken = []
    for page in notebook_paths():
        paths = []
        for cell in read_nb(NBS / page).cells:
            shown = [
                output.get("data", {}).get("text/markdown", "")
                for output in cell.get("outputs", [])
            ]
            for text in [cell.source] if cell.cell_type == "markdown" else shown:
                rewrite_links(text, lambda _, path, anchor, into=paths: into.append(path) or "")
        absent = (path for path in paths if not (NBS / page.parent / path).exists())
        broken += [f"{page}: {path}" for path in absent if "reference/" not in path]
    assert not broken, "\n".join(broken)


def test_nbdev_readme_ends_with_the_same_readme(stage, monkeypatch):
    (stage / "_docs/index_files").mkdir(parents=True)
    (stage / "_docs/README.md").write_text("Quarto's, with links into the site")
    monkeypatch.setenv("QUARTO_PROJECT_OUTPUT_FILES", "_docs/README.md")
    for module in ("readme", "site"):
        monkeypatch.setattr(f"tools.{module}.ROOT", stage)
    (stage / "nbs").mkdir()
    tools.site.after()
    assert [path.name for path in (stage / "_docs").iterdir()] == ["README.md"]
    assert (stage / "_docs/README.md").read_bytes() == next(iter(readme_files().values()))


def test_nbdev_would_leave_its_settings_as_they_are(stage, monkeypatch):
    shutil.copy(ROOT / "pyproject.toml", stage)
    (stage / "nbs").mkdir()
    monkeypatch.chdir(stage)
    quarto.refresh_quarto_yml()
    assert (stage / "nbs/nbdev.yml").read_text() == (NBS / "nbdev.yml").read_text()


def test_every_notebook_is_in_the_sidebar_once():
    def globs(item):
        if isinstance(item, list):
            return [pattern for inner in item for pattern in globs(inner)]
        return [item] if isinstance(item, str) else globs(item.get("contents") or item["href"])

    sidebar = yaml.safe_load((ROOT / "_quarto.yml").read_text())["website"]["sidebar"]
    listed = [path.relative_to(NBS) for glob in globs(sidebar) for path in NBS.glob(glob)]
    assert sorted(path for path in listed if path.suffix == ".ipynb") == notebook_paths()


@pytest.mark.parametrize("path", notebook_paths(), ids=lambda path: path.as_posix())
def test_what_quarto_is_handed(path, handed_over):
    cells = handed_over(NBS / path)
    for cell in cells:
        # Quarto would split one string, drop its line breaks, and report no error.
        assert isinstance(cell["source"], list)
        assert all(line.endswith("\n") for line in cell["source"][:-1])
        for output in cell.get("outputs", []):
            assert "text/html" not in output.get("data", {})
            texts = [v for k, v in output.get("data", {}).items() if k.startswith("text/")]
            assert all(isinstance(text, list) for text in [*texts, output.get("text", [])])
    page = "\n".join("".join(cell["source"]) for cell in cells)
    assert page.startswith("---\n") and "\n- skip_exec" not in page
    for cell in read_nb(NBS / path).cells:
        if cell.directives.keys() & {"export", "exporti"} and "hide" not in cell.directives:
            lines = cell.source.splitlines()
            assert all(line in page for line in lines if line.startswith(("def ", "class ")))


def test_a_page_shows_library_source_but_runs_nothing_and_hides_directives(page_of):
    cells = ["#| default_exp a", "#| hide\nimport pytest", "#| exporti\nx = 1 / 0"]
    _, library = page_of("# A", *cells)
    assert "````python\nx = 1 / 0\n````" in library and "#|" not in library


def test_a_page_folds_imports_and_leaves_the_sections_of_a_docstring_to_the_reference(page_of):
    def function(name, text):
        return f'def {name}():\n    """{text}\n\n    Examples\n    --------\n    >>> 1\n    """'

    source = "\n".join(["#| exporti", function("f", "One."), function("g", "A.\n\n    B.")])
    _, imports, library = page_of("# A", "import os", source)
    assert imports.startswith("<details")
    assert '"""One."""\ndef g():\n    """A.\n\n    B.\n    """\n`' in library


def test_a_page_keeps_the_options_of_the_renderer_and_the_text_under_its_title(page_of):
    cell = '#| echo: false\n#| fig-alt: "One: two."\nx = 1'
    front, prose, code = page_of("# A: b\n\n> C\n\n- skip_exec: true\n\nD", cell)
    assert yaml.safe_load(front.strip("-")) == {"title": "A: b", "subtitle": "C", "order": 7}
    assert (prose.strip(), code) == ("D", cell)


def test_the_hooks_write_the_reference(stage, handed_over):
    handed_over(NBS / "index.ipynb")
    hooks = yaml.safe_load((stage / "hooks.yml").read_text())["project"]
    assert hooks["pre-render"].endswith('" -m tools.site before')
    tools.site.before()
    assert "#mefm.fit)" in (stage / "reference/index.md").read_text(encoding="utf-8")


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
    monkeypatch.setattr("tools.site.proc_nbs", lambda *_, **__: None)
    monkeypatch.setattr("tools.site.SMALLDOCS", (sys.executable, "-c", "raise SystemExit(1)"))
    (tmp_path / "index.html").write_text("the last build")
    with pytest.raises(subprocess.CalledProcessError):
        tools.site.build_without_quarto(tmp_path)
    assert (tmp_path / "index.html").read_text() == "the last build"


@pytest.fixture(scope="module")
def site():
    assert (ROOT / "_docs/index.html").is_file(), (
        "Build the site first, or run `make test-site`."
    )
    return ROOT / "_docs"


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


def check_links(site):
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


@pytest.mark.site
def test_every_link_and_anchor_resolves(site):
    check_links(site)


@pytest.mark.site
def test_the_site_builds_without_quarto(tmp_path, monkeypatch, capfd):
    monkeypatch.undo()  # nbdev's own processes write to the real _proc/.
    monkeypatch.chdir(ROOT)
    tools.site.build_without_quarto(tmp_path / "site")
    assert "warning" not in "".join(capfd.readouterr()).lower()
    check_links((tmp_path / "site").resolve())


@pytest.mark.site
def test_code_keeps_its_lines_and_fits_a_desktop(site, server, browser):
    (path,) = NBS.glob("estimators/*_fused_lasso.ipynb")
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.goto(f"{server}/estimators/{path.stem}.html")
    blocks = page.locator("main div.sourceCode:visible")
    shown = [text.strip() for text in blocks.all_inner_texts()]
    cells = [cell for cell in read_nb(path).cells if cell.cell_type == "code"]
    examples = [c.source for c in cells if not c.directives and "import " not in c.source]
    assert examples and set(examples) <= set(shown)
    assert blocks.evaluate_all("(all) => all.every((a) => a.scrollWidth <= a.clientWidth + 1)")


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
    ...all("main img").filter((image) => !image.alt.trim()).map(() => "no alt text"),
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
    sound = next(site.glob("estimators/*identification.html")).read_text(encoding="utf-8")
    flaws = (
        r'<span class="math">\(\nosuch\)</span><span class="math">\(x^\)</span><p>$ \alpha$</p>'
        '<script>throw 1</script><img src="absent.png">'
        '<div style="width: 380px">wide</div></main>'
    )
    flawed = site / "estimators/flawed.html"
    flawed.write_text(sound.replace("</main>", flaws), encoding="utf-8")
    faults = faults_of("estimators/flawed.html")
    flawed.unlink()
    kinds = [
        "too wide",
        "a figure",
        "absent",
        "formula",
        "formula",
        "markup",
        "no alt",
        "script",
    ]
    assert all(kind in fault for kind, fault in zip(kinds, sorted(faults), strict=True))


@pytest.mark.site
def test_search_finds_dafl(server, browser):
    page = browser.new_page()
    page.goto(f"{server}/index.html")
    if page.locator(".smalldocs-search").count():
        box, found = ".smalldocs-search input:visible", ".search-result"
    else:
        page.locator("#quarto-search button").first.click()
        box, found = "input.aa-Input", ".search-result-link"
    page.locator(box).first.fill("DAFL")
    page.locator(found, has_text="DAFL").first.click()
    page.wait_for_url(lambda address: not address.endswith(f"{server}/index.html"))
    assert "dafl" in page.locator("main").inner_text().lower()


@pytest.mark.site
def test_the_first_screen_of_a_desktop_ends_with_the_figure(server, browser):
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.goto(f"{server}/index.html")
    figure = page.locator("main img").first.bounding_box()
    assert figure["y"] + figure["height"] <= 900
