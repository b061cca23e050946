"""Calls to the operator's webhook and heartbeat. Their URLs are secrets, so no message here repeats one."""

import json
import re
import time
from base64 import b64encode
from collections.abc import Mapping, Sequence
from http.client import HTTPException, HTTPResponse
from typing import Any
from urllib.error import HTTPError
from urllib.parse import unquote, urljoin, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

TIMEOUT_S = 10
PAUSE_S = 60
"""How long a URL that timed out is left alone, so that a fleet's alerts do not wait for it one by one."""
MOST_REDIRECTS = 5
MOVED = (301, 302, 307, 308)
LONGEST_TEXT = 4000
"""In characters. Chat services refuse long messages."""
LONGEST_DISCORD_TEXT = 1950
"""Discord takes 2,000 characters, and a line is added to a text that is cut."""
ANSWER_BYTES = 4096
"""How much of an answer is read, to see whether it is a refusal. Chosen by hand."""
_WEB_PAGE = re.compile(r"<(!doctype html|html|head|body|form)\b", re.IGNORECASE)
_TEAMS_ERROR = re.compile(r"Webhook message delivery failed|Teams endpoint returned HTTP error", re.IGNORECASE)
FORMAT_OF_HOST = {
    ".discord.com": "discord",
    ".discordapp.com": "discord",
    ".chat.googleapis.com": "text",
    ".logic.azure.com": "card",
    ".api.powerplatform.com": "card",
    ".webhook.office.com": "card",
}

_paused_until: dict[str, float] = {}


class _NoRedirects(HTTPRedirectHandler):
    """urllib would follow a redirect with an empty GET, and take the answer for success."""

    def redirect_request(self, *arguments: Any) -> None:
        return None


def payload(url: str, form: str, text: str, alerts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The body in one of the formats of ``[alerts] webhook_format``."""
    if form == "auto":
        host = f".{urlsplit(url).hostname}"
        form = next((known for ending, known in FORMAT_OF_HOST.items() if host.endswith(ending)), "json")
        if form == "discord" and urlsplit(url).path.endswith("/slack"):
            form = "json"
    if form == "json":
        return {"text": text, "alerts": list(alerts)}
    longest = LONGEST_DISCORD_TEXT if form == "discord" else LONGEST_TEXT
    if len(text) > longest:
        text = f"{text[:longest]}…\nwind status shows the rest."
    if form == "discord":
        return {"content": text}
    if form == "text":
        return {"text": text}
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [{"type": "TextBlock", "text": line, "wrap": True} for line in text.splitlines()],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None, "content": card}
    return {"type": "message", "attachments": [attachment]}


def _request(url: str, body: bytes | None) -> Request:
    parts = urlsplit(url)
    headers = {"User-Agent": "windlake"}
    if body is not None:
        headers["Content-Type"] = "application/json"
    login, _, host = parts.netloc.rpartition("@")
    if login:
        headers["Authorization"] = f"Basic {b64encode(unquote(login).encode()).decode()}"
    return Request(parts._replace(netloc=host).geturl(), body, headers)


def _hidden_refusal(answer: HTTPResponse, *, is_redirected: bool) -> str | None:
    """Why an answer of 2xx is no delivery, if it is none."""
    try:
        text = answer.read(ANSWER_BYTES).decode(errors="replace")
    except (OSError, HTTPException):
        text = ""
    is_html = answer.headers.get_content_type() == "text/html" and "<" in text
    if is_redirected and (is_html or _WEB_PAGE.search(text)):
        return "it redirects to a web page, such as one to sign in"
    if _TEAMS_ERROR.search(text):
        code = re.search(r"HTTP error (\d{3})", text)
        return f"Teams answered {code[1]}" if code else "Teams could not deliver it"
    return None


def _follow(url: str, body: bytes | None) -> str | None:
    for redirects in range(MOST_REDIRECTS + 1):
        try:
            with build_opener(_NoRedirects).open(_request(url, body), timeout=TIMEOUT_S) as taken:
                return _hidden_refusal(taken, is_redirected=redirects > 0)
        except HTTPError as answer:
            with answer:
                if answer.code not in MOVED or "Location" not in answer.headers:
                    return f"it answered {answer.code}"
                moved = urljoin(url, answer.headers["Location"])
        if urlsplit(moved).scheme not in ("https", urlsplit(url).scheme):
            return "it redirects to an address that is not https"
        url = moved
    return f"it redirects more than {MOST_REDIRECTS} times"


def call(url: str, body: bytes | None = None) -> str | None:
    """POST ``body``, or GET without one, and repeat that where a redirect points. Returns why it failed, if it did."""
    silent = f"it did not answer within {TIMEOUT_S} s"
    if time.monotonic() < _paused_until.get(url, 0):
        return silent
    try:
        return _follow(url, body)
    except (OSError, HTTPException, ValueError) as error:
        cause = getattr(error, "reason", error)
        if isinstance(cause, TimeoutError):
            _paused_until[url] = time.monotonic() + PAUSE_S
            return silent
        return getattr(cause, "strerror", None) or type(error).__name__


def post(url: str, form: str, text: str, alerts: Sequence[Mapping[str, Any]] = ()) -> str | None:
    """Post to a webhook; ``text`` is what chat services show. Returns why it failed, if it did."""
    try:
        return call(url, json.dumps(payload(url, form, text, alerts)).encode())
    except ValueError:
        return "its URL is not valid"
