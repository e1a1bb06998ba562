"""A server on this machine that stands in for every publisher."""

from contextlib import contextmanager, suppress
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

from mefm.datasets import employment, indicators, production, trips, zones

PUBLISHERS = [
    (employment, "_BLS"),
    (production, "_BEA"),
    (indicators, "_OECD"),
    (trips, "TLC"),
    (zones, "TLC"),
]


class Handler(BaseHTTPRequestHandler):
    """Serves `server.files`, after acting out any faults that are queued for a path."""

    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        server.agents.add(self.headers["User-Agent"])
        queue = server.faults.get(self.path)
        fault = queue.pop(0) if queue else None
        body, status, headers = server.files.get(self.path), 200, {}
        if isinstance(fault, bytes):
            body = fault
        elif isinstance(fault, int):
            body, status = b"", fault
        elif isinstance(fault, tuple):
            body, status, headers = b"", fault[0], {"Retry-After": fault[1]}
        elif body is None:
            body, status = b"", 404
        elif "Range" in self.headers and fault != "whole":
            first, last = self.headers["Range"].removeprefix("bytes=").split("-")
            span = range(len(body))
            span = span[int(first) : int(last) + 1] if first else span[-int(last) :]
            headers = {"Content-Range": f"bytes {span[0]}-{span[-1]}/{len(body)}"}
            body, status = body[span.start : span.stop], 206
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        server.sent += len(body)
        with suppress(ConnectionError):  # a client may hang up on a body that it does not want
            self.wfile.write(body[:-2] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@contextmanager
def serving(files):
    """Serve `files`, a mapping from paths to bytes, and keep a record of the requests."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.files, server.faults, server.asked = files, {}, []
    server.agents, server.sent = set(), 0
    Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
    with server:
        try:
            yield server
        finally:
            server.shutdown()


def point_at(port, assign=setattr):
    """Give every publisher the address of a port on this machine."""
    for module, name in PUBLISHERS:
        local = replace(getattr(module, name), address=f"http://127.0.0.1:{port}/")
        assign(module, name, local)
