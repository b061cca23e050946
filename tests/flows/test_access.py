"""Every request here goes to the server that the tests started, on loopback. Foreign names stand only in headers."""

import json
import sqlite3
from contextlib import closing

import httpx
import pytest
from prefect.settings import PREFECT_API_URL, PREFECT_SERVER_API_AUTH_STRING, temporary_settings
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from flows.runtime import access, runtime
from flows.runtime.guard import Guard
from flows.serve import choose_login
from tasks.step import recorded
from wind.config import Config
from wind.config.sections import Serve
from wind.core.errors import ClusterError, ConfigError

pytestmark = pytest.mark.xdist_group("servers")


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    return tmp_path


def test_the_server_wants_its_password_which_only_the_owner_can_read(served):
    def status(login):
        return httpx.post(f"{served.api.url}/flow_runs/count", auth=login and tuple(login.split(":"))).status_code

    assert [status(login) for login in (None, "wind:guess", served.api.login)] == [401, 401, 200]
    holders = [
        path for path in served.folder.rglob("*") if path.is_file() and served.api.login.encode() in path.read_bytes()
    ]
    assert {path.stat().st_mode & 0o777 for path in holders} == {0o600}
    assert not any(served.api.login in " ".join(process.cmdline()) for process in served.run.alive())


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://127.0.0.1:{port}"}, 200),
        ({"Host": "localhost:{port}", "Origin": "http://localhost:{port}"}, 200),
        ({"Host": "proxy.example", "Origin": "https://proxy.example"}, 200),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://["}, 403),
        ({"Host": "other.example:{port}", "Origin": "http://other.example:{port}"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
    ],
)
def test_foreign_pages_and_host_names_are_refused_even_with_the_password(served, headers, status):
    headers = {name: value.format(port=served.port) for name, value in headers.items()}
    reply = httpx.post(f"{served.api.url}/flow_runs/count", headers=headers, auth=tuple(served.api.login.split(":")))
    assert reply.status_code == status
    assert "access-control-allow-origin" not in reply.headers


def test_a_foreign_page_can_neither_open_a_websocket_nor_frame_the_ui(served):
    options = {"uri": f"ws://127.0.0.1:{served.port}/api/events/out", "subprotocols": ["prefect"], "proxy": None}
    with connect(**options, origin=f"http://127.0.0.1:{served.port}"):
        pass
    with pytest.raises(InvalidStatus, match="403"):
        connect(**options, origin="https://other.example")
    assert httpx.get(f"http://127.0.0.1:{served.port}/").headers["content-security-policy"] == "frame-ancestors 'none'"


def test_only_a_public_server_answers_to_other_addresses():
    private, public = Guard(None, "127.0.0.1"), Guard(None, "0.0.0.0")
    assert private.refusal("192.0.2.1:4200", None)
    assert not public.refusal("192.0.2.1:4200", "http://192.0.2.1:4200")
    assert public.refusal("other.example:4200", None)


def test_a_command_finds_the_served_server_and_its_password(served, wind, monkeypatch, turbine):
    monkeypatch.setenv("PREFECT_HOME", str(served.home))
    turbine[:50].to_csv("found.csv", index=False)
    assert wind("ingest", "found.csv", "--site", "found").returncode == 0
    with closing(sqlite3.connect(served.home / "prefect.db")) as database:
        assert database.execute("select state_name from flow_run where name = 'Ingest found'").fetchall() == [
            ("Completed",)
        ]
    for url, login in (
        (served.api.url.replace("127.0.0.1", "localhost"), served.api.login),
        ("http://127.0.0.1:1/api", None),
    ):
        with temporary_settings({PREFECT_API_URL: url}):
            assert access.running_api() == access.Api(url, login)


def test_the_record_of_a_killed_server_is_ignored(home):
    with access.advertised(api := access.Api("http://127.0.0.1:1/api", "wind:secret")):
        assert access.running_api() == api
        [path] = home.glob("windlake-server-*")
        path.write_text(json.dumps(json.loads(path.read_text()) | {"started": 0}))
        assert access.running_api() is None
    assert not path.exists()


def test_a_missing_or_wrong_password_is_one_line_and_the_servers_own_serves(served, home):
    for more, message in (({}, "wants a password"), ({PREFECT_SERVER_API_AUTH_STRING: "a:b"}, "refuses the password")):
        with temporary_settings({PREFECT_API_URL: served.api.url, **more}), pytest.raises(ClusterError, match=message):
            runtime(cluster=False).__enter__()
    settings = {PREFECT_API_URL: served.api.url, PREFECT_SERVER_API_AUTH_STRING: served.api.login}
    with temporary_settings(settings), runtime(cluster=False):
        assert recorded.get()


def test_the_password_is_made_once_and_only_on_request(home, capsys):
    def login(**keys):
        return choose_login(Config(serve=Serve(**keys))), "Warning" in capsys.readouterr().err

    assert (login(), login(login=False)) == ((None, True), (None, False))
    assert login(login=True) == login(login=True, host="0.0.0.0") == (access.login_file().read_text().strip(), False)
    access.login_file().chmod(0o644)
    with pytest.raises(ConfigError, match="Other users can read"):
        login(login=True)
