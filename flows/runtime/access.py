"""Which Prefect server a command reports to, and its password. Finding none does not load Prefect."""

import ipaddress
import json
import os
import secrets
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from wind.core.errors import ConfigError

START_TIME_TOLERANCE_S = 5
"""A process's start time moves a little when the clock is adjusted. Chosen by hand."""


@dataclass(frozen=True)
class Api:
    """A server's URL, and the ``USER:PASSWORD`` that it wants, if any."""

    url: str
    login: str | None = field(default=None, repr=False)


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach ``host``."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def prefect_home() -> Path:
    """Where Prefect keeps its database."""
    return Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser()


def _write_private(path: Path, text: str) -> None:
    """Write a file whole. Nobody but its owner can read it at any moment."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, draft = tempfile.mkstemp(dir=path.parent, prefix=".windlake-")
    with os.fdopen(handle, "w") as file:
        file.write(text)
    Path(draft).replace(path)


def new_login() -> str:
    """A login that nobody can guess."""
    return f"wind:{secrets.token_urlsafe(24)}"


def login_file() -> Path:
    """Where ``wind serve`` keeps its login."""
    return prefect_home() / "windlake-login"


def lasting_login() -> str:
    """The login of ``wind serve``, which is made on first use."""
    from filelock import FileLock

    path = login_file()
    with FileLock(f"{path}.lock"):
        if not path.exists():
            _write_private(path, f"{new_login()}\n")
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise ConfigError(f"Other users can read the password in {path}; delete the file to get a new one.")
    login = path.read_text(errors="replace").strip()
    if not all(login.partition(":")):
        raise ConfigError(f"{path} does not hold USER:PASSWORD; delete the file to get a new password.")
    return login


@contextmanager
def advertised(api: Api) -> Iterator[None]:
    """Let this user's other ``wind`` commands find the server that this process runs."""
    path = prefect_home() / f"windlake-server-{urlsplit(api.url).port}.json"
    process = psutil.Process()
    record = {"url": api.url, "login": api.login, "process": process.pid, "started": process.create_time()}
    _write_private(path, json.dumps(record))
    try:
        yield
    finally:
        path.unlink(missing_ok=True)


def _served() -> Iterator[Api]:
    """The servers of every ``wind serve`` that still runs. Another program may hold the port of one that was killed."""
    for path in sorted(prefect_home().glob("windlake-server-*.json")):
        with suppress(OSError, ValueError, KeyError, TypeError, psutil.Error):
            record = json.loads(path.read_text())
            process = psutil.Process(record["process"])
            is_same_process = abs(process.create_time() - record["started"]) < START_TIME_TOLERANCE_S
            if is_same_process and process.status() != psutil.STATUS_ZOMBIE:
                yield Api(record["url"], record["login"])


def _may_be_configured() -> bool:
    """Whether any of the places that Prefect reads its settings from could name a server."""
    profiles = Path(os.environ.get("PREFECT_PROFILES_PATH") or prefect_home() / "profiles.toml").expanduser()
    signs: dict[str | Path, str] = {
        profiles: "api_url",
        ".env": "prefect_api_url",
        "prefect.toml": "url",
        "pyproject.toml": "[tool.prefect",
    }
    for path, sign in signs.items():
        with suppress(OSError):
            if sign in Path(path).read_text(errors="replace").lower():
                return True
    return bool(os.environ.get("PREFECT_API_URL"))


def _place(url: str) -> tuple[str, int | None]:
    parts = urlsplit(url)
    return (parts.hostname or "").replace("localhost", "127.0.0.1"), parts.port


def configured_api() -> Api | None:
    """The server that the environment, a profile or an enclosing run names."""
    if "prefect" not in sys.modules and not _may_be_configured():
        return None
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if not (url := settings.api.url):
        return None
    if secret := settings.api.auth_string or settings.server.api.auth_string:
        return Api(url, secret.get_secret_value())
    try:
        return Api(url, next((api.login for api in _served() if _place(api.url) == _place(url)), None))
    except ValueError:
        raise ConfigError(f"PREFECT_API_URL is '{url}', which is no URL; write it like http://HOST:4200/api.") from None


def running_api() -> Api | None:
    """The configured server, or else that of a ``wind serve`` of this user's."""
    return configured_api() or next(_served(), None)
