import socket

import pytest

from wind.operations.monitor import webhook as hooks


@pytest.mark.parametrize("code", [301, 302, 307, 308])
def test_a_redirected_alert_arrives_whole(webhook, code):
    webhook.moved = {"/old": (code, "/new")}
    assert hooks.post(f"{webhook.url}/old", "auto", "hill: wrong", [{"kind": "stale"}]) is None
    assert (webhook.received, webhook.fetched) == ([{"text": "hill: wrong", "alerts": [{"kind": "stale"}]}], [])


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        ((301, None), "answered 301"),
        ((303, "/login"), "answered 303"),
        ((302, "/secret"), "more than 5 times"),
        ((307, "file:///secret"), "not https"),
        ((500, None), "answered 500"),
    ],
)
def test_what_did_not_arrive_is_a_failure_that_keeps_the_url_secret(webhook, answer, reason):
    webhook.moved = {"/secret": answer}
    told = hooks.post(f"{webhook.url}/secret", "json", "text")
    assert (reason in told, "secret" in told, webhook.received, webhook.fetched) == (True, False, [], [])


def test_odd_urls_fail_without_being_repeated(webhook):
    for url in (f"{webhook.url}/secret key", "http://[secret/", "http://127.0.0.1:secret/"):
        assert "secret" not in hooks.post(url, "auto", "text")


def test_a_login_in_the_url_is_sent_as_basic_authentication(webhook):
    assert hooks.call(webhook.url.replace("//", "//Aladdin:open%20sesame@")) is None
    assert webhook.login == "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="


def test_a_silent_webhook_is_waited_for_once(webhook, monkeypatch):
    monkeypatch.setattr(hooks, "TIMEOUT_S", 0.05)
    monkeypatch.setattr(hooks, "_paused_until", {})
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/"
        assert "did not answer" in hooks.call(url)
    assert "did not answer" in hooks.call(url)
    hooks._paused_until.clear()
    assert "refused" in hooks.call(url)


def test_chat_services_get_their_own_formats():
    def body(host, form="auto", text="a: one\nb: two"):
        return hooks.payload(f"https://{host}/hook", form, text, [{"kind": "stale"}])

    assert body("chat.googleapis.com") == body("example.org", "text") == {"text": "a: one\nb: two"}
    assert set(body("example.org")) == set(body("chat.googleapis.com", "json")) == {"text", "alerts"}
    card = body("prod-1.westeurope.logic.azure.com:443")
    [attachment] = card["attachments"]
    assert (card["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    assert [block["text"] for block in attachment["content"]["body"]] == ["a: one", "b: two"]
    assert len(body("chat.googleapis.com", text="x" * 9000)["text"]) < 4096
    assert len(body("discord.com", text="x" * 9000)["content"]) <= 2000
    assert "text" in hooks.payload("https://discord.com/api/webhooks/1/key/slack", "auto", "text", [])


def test_a_page_to_sign_in_is_no_delivery(webhook):
    webhook.moved = {"/hook": (302, "/login")}
    webhook.body = b"<!DOCTYPE html><html><body>Sign in</body></html>"
    assert "web page" in hooks.post(f"{webhook.url}/hook", "json", "text")
    assert "web page" in hooks.call(f"{webhook.url}/hook")
    assert hooks.call(f"{webhook.url}/direct") is None


def test_an_error_that_teams_sends_with_200_is_no_delivery(webhook):
    webhook.body = b"Webhook message delivery failed with error: Microsoft Teams endpoint returned HTTP error 429"
    assert hooks.post(webhook.url, "card", "text") == "Teams answered 429"


def test_the_command_tries_the_webhook_and_the_heartbeat(farm, webhook):
    assert "nothing to test" in str(farm.wind("alerts", "--test").exception)
    farm.configure(webhook.table)
    assert (farm.wind("alerts").exit_code, webhook.received) == (0, [])
    result = farm.wind("alerts", "--test")
    assert (result.exit_code, result.output) == (0, "webhook: reached\nheartbeat: reached\n")
    assert (webhook.received[0]["alerts"][0]["kind"], webhook.fetched) == ("test", ["/secret-beat"])
    webhook.moved = {"/secret-hook": (404, None)}
    result = farm.wind("alerts", "--test")
    assert (result.exit_code, result.output) == (1, "webhook: failed (it answered 404)\nheartbeat: reached\n")
