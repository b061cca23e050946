"""Calling Open-Meteo: one request at a time, within its limits, and again after a passing fault."""

import json
import os
import time
from collections.abc import Sequence
from typing import Literal, Self
from urllib.parse import urlsplit

from wind.core.errors import WindError
from wind.weather.allowance import ARCHIVE_SHARE, Allowance
from wind.weather.requests import Columns, Place, Request

URL_VARIABLE = "WIND_OPEN_METEO_URL"
KEY_VARIABLE = "OPEN_METEO_API_KEY"
PAUSES_S = (0.5, 2.0)
"""Before each further try."""
OUTAGE_PAUSES_S = (5, 10, 15, 30, 30, 30, 30, 30)
"""Before the tries after those, while the service is overloaded and no forecast is due. Chosen by hand."""
MOST_OUTAGE_WAIT_S = 900
"""Over all the outages of one fetch. Chosen by hand."""
TIMEOUT_S = 60
REFRESH_TIMEOUT_S = 45
"""Single runs come from slow archive storage, but a forecast is waiting. Both were chosen by hand."""
_OVERLOADED = (502, 503, 504)
_BROKEN = "Unexpected error while streaming data"

Cause = Literal["missing", "outside", "request", "api", "service", "allowance"]
"""A run that is not there, a place that the model does not cover, or a fault of this request, of all requests to its
API, or of all requests. ``allowance`` is our own count of calls, which stops a request before it is sent."""


class ServiceError(WindError):
    """A request brought no weather. A ``passing`` fault is worth another try, and an ``outage`` minutes of them."""

    def __init__(self, cause: Cause, reason: str, passing: bool = False, outage: bool = False) -> None:
        super().__init__(reason)
        self.cause = cause
        self.passing = passing
        self.outage = outage


def address(host: str) -> str:
    """The URL of one of the APIs."""
    if not (own := os.environ.get(URL_VARIABLE, "").strip()):
        return f"https://{'customer-' * bool(_key())}{host}.open-meteo.com/v1/forecast"
    if not own.startswith(("http://", "https://")):
        raise ServiceError("service", f"{URL_VARIABLE} is no URL; write it like http://127.0.0.1:8080")
    return f"{own.rstrip('/')}/v1/forecast"


def _key() -> str:
    return os.environ.get(KEY_VARIABLE, "").strip()


def has_call_limits() -> bool:
    """Whether requests go to the free service. Neither a paid plan nor one's own server has its limits."""
    own = os.environ.get(URL_VARIABLE, "").strip()
    return not _key() and (not own or ".open-meteo.com" in own)


def _refusal(status: int, text: str) -> ServiceError:
    try:
        reason = str(json.loads(text)["reason"])
    except (ValueError, KeyError, TypeError):
        reason = text[max(0, text.find(_BROKEN)) :]
    reason = " ".join((reason.replace(_key(), "***") if _key() else reason).split())[:200].rstrip(".")
    said = f"it answered {status}{f' ({reason})' if reason else ''}"
    if "modelRunUnavailable" in text or "model run is not available" in text:
        return ServiceError("missing", said)
    if "No data is available for this location" in text:
        return ServiceError("outside", said)
    if status == 429:
        return ServiceError("service", said, passing=reason.startswith(("Minutely", "Too many concurrent")))
    if status in (401, 403) or (status == 400 and "key" in reason.lower()):
        return ServiceError("api", f"{said}; {KEY_VARIABLE} must be the key of a plan with the archives, or unset")
    if status == 200:
        return ServiceError("request", f"its reply was broken ({reason[:120] or 'empty'})", passing=True)
    return ServiceError("request", said, passing=status >= 500, outage=status in _OVERLOADED)


class OpenMeteo:
    """A connection. One that is not ``patient`` never waits for the next minute: a forecast is due."""

    def __init__(self, allowance: Allowance, patient: bool) -> None:
        import httpx

        self.allowance = allowance
        self.patient = patient
        self._client = httpx.Client(timeout=httpx.Timeout(TIMEOUT_S if patient else REFRESH_TIMEOUT_S, connect=5))
        self._has_answered = False
        self._outage_pauses = 0
        """Since the last reply that brought weather."""
        self._outage_wait_s = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def get(self, request: Request, places: Sequence[Place], archive: bool = False) -> list[Columns]:
        """Each place's rows, or a ``ServiceError``. Requests for the ``archive`` leave some calls for new runs."""
        pauses = list(PAUSES_S)
        while True:
            self._make_room(request.weight * len(places), ARCHIVE_SHARE if archive else 1)
            try:
                replies = self._get(request, places)
            except ServiceError as error:
                pause = self._pause_after(error, pauses)
                if pause is None:
                    raise
                time.sleep(pause)
            else:
                self._has_answered = True
                self._outage_pauses = 0
                return replies

    def _pause_after(self, error: ServiceError, pauses: list[float]) -> float | None:
        """The seconds until the next try, which uses up one of the short ``pauses``; None if there is to be none."""
        if not error.passing:
            return None
        if not pauses:
            return self._outage_pause() if error.outage and self.patient else None
        pause = pauses.pop(0)
        if "(Minutely" not in str(error):
            return pause
        # The service sends no Retry-After. Its count starts anew with the minute.
        return 61 - time.time() % 60 if self.patient else None

    def _outage_pause(self) -> float | None:
        """All requests share these pauses, so a service that stays down is waited for only once."""
        if self._outage_pauses == len(OUTAGE_PAUSES_S) or self._outage_wait_s >= MOST_OUTAGE_WAIT_S:
            return None
        pause = OUTAGE_PAUSES_S[self._outage_pauses]
        self._outage_pauses += 1
        self._outage_wait_s += pause
        return pause

    def _make_room(self, calls: float, share: float) -> None:
        if not has_call_limits():
            return
        pause = self.allowance.pause(calls)
        if period := self.allowance.spent(calls, share) or (pause and not self.patient and "minute"):
            raise ServiceError("allowance", f"the free calls of this {period} are used up")
        if pause:
            time.sleep(pause)

    def _get(self, request: Request, places: Sequence[Place]) -> list[Columns]:
        import httpx

        url = address(request.host)
        calls = request.weight * len(places)
        # In a header, the key appears in no log of URLs. Redirects are not followed, so it goes nowhere else.
        headers = {b"X-Api-Key": _key().encode()} if _key() else {}
        try:
            response = self._client.get(url, params=request.parameters(places), headers=headers)
            calls = calls if response.status_code == 200 else 1
        except (httpx.RemoteProtocolError, httpx.ReadError, httpx.DecodingError):
            raise ServiceError("request", "its reply broke off", passing=True, outage=self._has_answered) from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            reason = f"{urlsplit(url).hostname} cannot be reached ({type(error).__name__})"
            # A host that has never answered is more likely blocked than busy.
            is_outage = self._has_answered and not isinstance(error, httpx.TimeoutException)
            raise ServiceError("service", reason, passing=self.patient, outage=is_outage) from None
        finally:
            if has_call_limits():
                self.allowance.count(calls)
        try:
            body = json.loads(response.content)
        except ValueError:
            body = None
        if response.status_code != 200 or body is None or (isinstance(body, dict) and body.get("error")):
            raise _refusal(response.status_code, response.text)
        try:
            replies = body if isinstance(body, list) else [body]
            if len(replies) != len(places):
                raise ValueError(f"it has {len(replies)} places, not {len(places)}")
            return [request.read(reply) for reply in replies]
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            reason = str(error) if isinstance(error, ValueError) else "it lacks the hourly values or their units"
            raise ServiceError("request", f"its reply was not understood: {reason}") from None
