import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.operations.farm import Farm


@pytest.fixture
def farm(tmp_path, turbine):
    return Farm(tmp_path, turbine)


@pytest.fixture
def webhook(monkeypatch):
    """A server on loopback. It keeps what it accepts in `received`, and the paths of GETs in `fetched`.

    It answers with `code`, but for the paths in `moved`, which map to a code and a new place.
    """

    class Handler(BaseHTTPRequestHandler):
        def answer(self, log, entry):
            code, place = server.moved.get(self.path, (server.code, None))
            if code == 200:
                log.append(entry)
                server.login = self.headers["Authorization"]
            self.send_response(code)
            if place:
                self.send_header("Location", place)
            self.end_headers()
            self.wfile.write(server.body)

        def do_POST(self):
            self.answer(server.received, json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

        def do_GET(self):
            self.answer(server.fetched, self.path)

        def log_message(self, *arguments):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.received, server.fetched, server.moved, server.code = [], [], {}, 200
        server.body = b""
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.table = f"[alerts]\nwebhook = '{server.url}/secret-hook'\nheartbeat = '{server.url}/secret-beat'"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
