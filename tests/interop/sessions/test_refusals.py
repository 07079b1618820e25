"""What the log and the status page say about a refused client."""

from dataclasses import replace

import pytest
from crypto import BASIC, NONE, certify, identity
from rig import Rig
from wire import SIGN, Refused, until

from sessions.common import clients_page


def guess(rig, user):
    session = rig.channel().create()
    session.activate(UserIdentityToken=session.password(user, "guess"))


def test_each_refusal_is_logged_once_with_its_cure_and_shown_on_the_page(tmp_path):
    """Part 4, 6.1.3: what the client may not be told, the administrator is."""
    stranger, second = identity("thief"), identity("noisy")
    with Rig(tmp_path) as rig, rig.lend():
        for attempt, word in (
            (lambda: rig.channel(me=stranger), f"pki trust {stranger.thumbprint[:16]}"),
            (lambda: rig.channel(me=second), f"pki trust {second.thumbprint[:16]}"),
            (lambda: rig.channel(NONE).create(), "allow_unencrypted"),
            (lambda: rig.channel(BASIC, SIGN), "allow_unencrypted"),
            (lambda: rig.channel(replace(BASIC, name="Basic128Rsa15")), "Basic128Rsa15"),
            (lambda: rig.channel().login(None), "anonymous"),
            (lambda: guess(rig, "user7"), "user7"),
            (lambda: guess(rig, "nobody"), "user"),
            (lambda: rig.channel().login().on(rig.channel()).activate("engineer"), "user"),
        ):
            before = len(rig.refusals())
            for _ in range(2):
                with pytest.raises(Refused):
                    attempt()
            until(lambda word=word: word.lower() in clients_page(rig).lower())
            logged = until(lambda before=before: rig.refusals()[before:])
            assert len(logged) == 1 and word.lower() in logged[0].lower() and "127.0.0.1" in logged[0], logged


def test_a_client_cannot_forge_lines_of_the_log_or_markup_on_the_page(audited):
    """Part 2, 4.3.5: every text here is the client's own choice."""
    evil = "\nFORGED \x1b[2J\u202e<script>alert(1)</script>"
    for attempt in (
        lambda: audited.channel(me=certify(evil, identity("thief").key, "urn:evil")),
        lambda: audited.channel(replace(BASIC, name=evil)),
        lambda: audited.channel(me=identity("other")).create(evil + "x" * 50_000),
        lambda: guess(audited, evil + "x" * 50_000),
    ):
        with pytest.raises(Refused):
            attempt()
    audited.channel(NONE).login(None, uri=evil, SessionName=evil + "x" * 50_000, audit=evil).close()
    assert audited.channel(NONE).login(None, uri=evil, SessionName=evil).works()
    lines = audited.server.log().splitlines()
    assert [text for text in lines if text.startswith("FORGED") or "\x1b" in text or len(text) > 4000] == []
    page = clients_page(audited)
    assert [each for each in ("x" * 4000, "\x1b", "\u202e") if each in page] == []
