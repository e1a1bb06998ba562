"""Run a notebook in a process of its own, with the internet out of reach."""

import atexit
import multiprocessing
import os
import shutil
import socket
import sys
import tempfile
import traceback
from concurrent.futures import ProcessPoolExecutor
from ipaddress import ip_address

_lookup = socket.getaddrinfo


def is_this_machine(host):
    name = host.decode() if isinstance(host, bytes) else host
    if name in (None, "", "localhost", socket.gethostname()):
        return True
    try:
        return ip_address(name).is_loopback or ip_address(name).is_unspecified
    except ValueError:
        return False


def local_lookup(host, *arguments, **options):
    """Stand in for `socket.getaddrinfo`, which every HTTP client calls before it connects."""
    if not is_this_machine(host):
        # Not an OSError, which a downloader would retry and then explain away.
        raise RuntimeError(f"A test asked for {host}. Tests may reach loopback only.")
    return _lookup(host, *arguments, **options)


def isolate(_cells=None):
    """Prepare this process to run notebooks. `nbdev-test` calls it too, with their cells."""
    socket.getaddrinfo = local_lookup
    os.environ["no_proxy"] = "*"  # A proxy on loopback would be a way out.
    # A new cache folder: numba does not notice when a callee in another cell has changed.
    # Matplotlib keeps its own, or it would scan the fonts again.
    import matplotlib

    os.environ["MPLCONFIGDIR"] = matplotlib.get_cachedir()
    os.environ["XDG_CACHE_HOME"] = folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def run_notebook(path, env=None, before="", allow_stderr=False):
    """Run the code `before` and then every cell, and return the text that they showed.

    `env` sets environment variables, or unsets those that it maps to None. An error is an
    AssertionError, and so is anything written to stderr unless that is allowed.
    """
    # Starting a kernel and importing the libraries costs more than most pages do, so each
    # page forks from a process that has imported them. Only on Linux is that safe.
    if sys.platform == "linux":
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["tests.preloaded"])
    else:
        context = multiprocessing.get_context("spawn")
    merged = {**os.environ, **(env or {})}
    environment = {name: str(value) for name, value in merged.items() if value is not None}
    with ProcessPoolExecutor(1, mp_context=context) as process:
        return process.submit(_run, path.resolve(), environment, before, allow_stderr).result()


def _run(path, environment, before, allow_stderr):
    from fastcore.nbio import read_nb
    from IPython.utils.capture import capture_output

    os.environ.clear()
    os.environ.update(environment)
    os.chdir(path.parent)
    cache = isolate()
    shell, shown = _shell(), []
    sources = [cell.source for cell in read_nb(path).cells if cell.cell_type == "code"]
    try:
        for source in [before, *sources]:
            with capture_output() as captured:
                outcome = shell.run_cell(source, store_history=True)
            if (captured.stderr and not allow_stderr) or not outcome.success:
                raise AssertionError(f"{path.name}, at\n\n{source}\n\n{captured.stderr}")
            shown += [captured.stdout, captured.stderr]
            for output in captured.outputs:
                shown.append(output.data.get("text/markdown") or output.data.get("text/plain"))
    finally:
        shutil.rmtree(cache)  # A forked process exits without running atexit's functions.
    return "\n".join(filter(None, shown))


def _shell():
    """Return an IPython shell that, like a kernel, draws figures and formats every value."""
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    class Shell(InteractiveShell):
        def enable_gui(self, gui=None):
            pass

        # IPython also comes here when a value cannot be displayed, and then carries on.
        def showtraceback(self, exc_tuple=None, *_, **__):
            traceback.print_exception(*(exc_tuple or sys.exc_info()))

        def showsyntaxerror(self, *_, **__):
            traceback.print_exc()

    shell = Shell.instance(config=Config(HistoryManager={"enabled": False}))
    shell.displayhook.write_output_prompt = lambda: None
    shell.displayhook.write_format_data = lambda data, _=None: shell.display_pub.publish(data)
    shell.enable_matplotlib("inline")
    return shell
