"""A user's sessions last only as long as the password or certificate that let them in."""

import resource
import socket
import time

from crypto import identity
from wire import refused, until

from sessions.common import BAD_TOKEN, DENIED, is_served


def test_a_new_password_ends_the_sessions_of_the_old_one_and_no_other(fresh):
    old, other = fresh.channel().login("operator"), fresh.channel().login("viewer")
    del fresh.users["operator"]
    fresh.reload()
    hashed = fresh.plant.command("user", "hash", stdin="another").stdout.strip()
    fresh.more = f"[[user]]\nname='operator'\nrole='operator'\npassword_hash='{hashed}'\n"
    fresh.reload()
    assert not is_served(old) and other.works()
    new = fresh.channel().create()
    assert new.activate(UserIdentityToken=new.password("operator", "another")).works()


def test_a_rejected_user_certificate_loses_its_session_and_gets_no_other(fresh):
    badge, other = fresh.channel().create().activate(identity("badge")), fresh.channel().login()
    assert fresh.plant.command("pki", "reject", "badge.der").returncode == 0
    until(lambda: not is_served(badge))
    with refused(DENIED, *BAD_TOKEN):
        fresh.channel().create().activate(identity("badge"))
    assert other.works()


def test_a_server_that_is_out_of_file_handles_keeps_its_trusted_clients(fresh):
    session = fresh.channel().login()
    pid = fresh.server.process.pid
    before = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (64, before[1]))
    fresh.links += [socket.create_connection(("127.0.0.1", fresh.port)) for _ in range(80)]
    # It makes the server read its folders again.
    fresh.trust(identity("badge"))
    fresh.server.wait_for_log("pki.*Too many open files")
    for _ in range(20):
        assert session.works()
        time.sleep(0.1)
