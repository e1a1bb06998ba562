"""A wheel, an sdist and a git URL each give a package that works with no extras.

These tests reach the package registry, so they run only under `make test-install`.
"""

import os
import re
import shutil
import subprocess
import sys
from configparser import ConfigParser
from pathlib import Path

import pytest

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[1]
UV = shutil.which("uv", path=Path(sys.executable).parent) or "uv"
# Any of these could lead Python or git back to the checkout.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(
        ("PYTHON", "VIRTUAL_ENV", "MEFM_", "GIT_DIR", "GIT_INDEX", "GIT_WORK")
    )
}


def run(*command, cwd, check=True, **variables):
    environment = {**ENVIRONMENT, **variables}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert not (check and done.returncode), f"{command}\n{done.stdout}\n{done.stderr}"
    return done


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """What to hand to the installer, built from a copy of the tracked files alone."""
    copy, dist = tmp_path_factory.mktemp("clone"), tmp_path_factory.mktemp("dist")
    for name in run("git", "ls-files", "-z", cwd=ROOT).stdout.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name, follow_symlinks=False)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    run("git", "init", cwd=copy)
    run("git", "add", "--all", cwd=copy)
    run("git", *author, "commit", "--no-gpg-sign", "--no-verify", "-m", "Copy", cwd=copy)
    run(UV, "build", "--wheel", "--sdist", "--python", sys.executable, "-o", dist, cwd=copy)
    (wheel,), (sdist,) = dist.glob("*.whl"), dist.glob("*.tar.gz")
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{copy.as_uri()}"}


def find_interpreter(version):
    name = f"python{version}"
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    for path in [shutil.which(name), *sorted(pyenv.glob(f"versions/*/bin/{name}"))]:
        # pyenv puts a shim on PATH for every version, but only the selected ones run.
        if path:
            asked = run(path, "-c", "import sys; print(sys.executable)", cwd=ROOT, check=False)
            if asked.returncode == 0:
                return Path(asked.stdout.strip())
    pytest.skip(f"found no {name} that runs, on PATH or under pyenv")


@pytest.fixture(scope="module", params=["3.11", "3.13"])
def interpreter(request):
    return find_interpreter(request.param)


@pytest.fixture(scope="module", params=["wheel", "sdist", "git"])
def python(request, interpreter, sources, tmp_path_factory):
    """Run the Python of a new environment that holds mefm and its requirements only."""
    base = tmp_path_factory.getbasetemp()
    # Each environment takes the path of the last, so that the bytecode of its libraries,
    # which Python checks against their source, need not be compiled again.
    home = base / interpreter.name
    run(UV, "venv", "--python", interpreter, home, cwd=base)
    run(UV, "pip", "install", "--python", home, sources[request.param], cwd=base)

    def python(*arguments, cwd, program="python"):
        bytecode = str(base / "bytecode")
        command = [home / "bin" / program, *arguments]
        return run(*command, cwd=cwd, PYTHONPYCACHEPREFIX=bytecode)

    try:
        code = "import importlib.util as u; print(u.find_spec('mefm').origin)"
        assert Path(python("-c", code, cwd=base).stdout.strip()).is_relative_to(home)
        yield python
    finally:
        shutil.rmtree(home)


def test_readme_example(python, tmp_path):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    example = re.search(r"^``` ?python\n(.*?)^```", readme, re.DOTALL | re.MULTILINE)
    assert example and "import mefm" in example[1], "the README has no Python example"
    done = python("-c", example[1], cwd=tmp_path)
    assert "Warning" not in done.stderr


def test_the_oldest_requirements(sources, tmp_path):
    home, wheel = tmp_path / "oldest", sources["wheel"]
    oldest_python = find_interpreter("3.11")
    run(UV, "venv", "--python", oldest_python, home, cwd=tmp_path)
    settings = ConfigParser()
    settings.read(ROOT / "settings.ini", encoding="utf-8")
    pins = settings["package"]["requirements"].replace(">=", "==").split()
    run(
        UV,
        "pip",
        "install",
        "--python",
        home,
        wheel,
        *pins,
        "pytest",
        "hypothesis",
        cwd=tmp_path,
    )
    shutil.copytree(ROOT / "tests", tmp_path / "tests")
    files = [
        "tests/test_against_r.py",
        "tests/test_saving.py::test_a_version_1_file_opens_whole",
    ]
    run(home / "bin" / "python", "-m", "pytest", *files, cwd=tmp_path)
    run(home / "bin" / "mefm", "--sparse", "--robust", "--forecast", "2", cwd=tmp_path)


def test_command_line(python, tmp_path):
    done = python("-m", "mefm", cwd=tmp_path)
    assert "365" in done.stdout and "destination" in done.stdout
    written = {path.suffix for path in tmp_path.rglob("*.*") if path.stat().st_size}
    assert {".csv", ".png", ".html"} <= written


def test_the_mefm_script_does_a_whole_analysis(python, tmp_path):
    flags = ["--robust", "--row-reference", "BOS", "--forecast", "2", "--save", "fit.nc"]
    python(*flags, cwd=tmp_path, program="mefm")
    assert (tmp_path / "fit.nc").is_file()
    assert (tmp_path / "mefm-output/forecast.csv").is_file()


def test_missing_extras_name_their_install_commands(python, tmp_path):
    # Local files only, so that nothing is downloaded even if an extra is there after all.
    code = """
import pathlib
from mefm import datasets

for load, name in [(datasets.taxi, "2019-01.parquet"), (datasets.taxi_shapes, "zones.zip")]:
    pathlib.Path(name).touch()
    try:
        load(files=name)
    except ImportError as error:
        print(error)
"""
    parquet, download = python("-c", code, cwd=tmp_path).stdout.splitlines()
    assert re.search(r"pip install \S*\[parquet\]", parquet)
    assert re.search(r"pip install \S*\[download\]", download)
