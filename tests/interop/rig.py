"""A server for wire.py's raw client, and the fixtures that lend it to tests."""

import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import pytest
from crypto import BASIC, NONE, Identity, Policy, identity
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id
from plant import Plant, account, line, meter
from wire import ENCRYPT, PASSWORD, PATIENCE, PLAIN, Channel, Mode, until

OPEN = "allow_unencrypted = true\nanonymous = 'viewer'\n"
USERS = {"viewer": "viewer", "operator": "operator", "engineer": "engineer"}
# Each failure slows down its name's next log-in, so a test that fails on purpose takes a name of its own.
USERS |= {f"user{number}": "viewer" for number in range(60)}


class Rig:
    """A server with one meter and the USERS, which trusts the identities "client", "other" and "long".

    The user "badge" logs in with the identity of that name. `more` is added to the configuration.
    """

    # The first server makes a key; the later ones copy its folder, which saves seconds each.
    first_pki: dict[Path, bytes] = {}

    def __init__(self, folder: Path, security: str = "", more: str = "", records: int = 0) -> None:
        self.plant, self.pki = Plant(folder), folder / "pki"
        self.links: list[socket.socket] = []
        self.security, self.more, self.users = security, more, dict(USERS)
        self.simulator = self.plant.simulate(f"im2300:1,records={records},daily=0,monthly=0,recording=off")
        (folder / "badge.der").write_bytes(identity("badge").der)
        self._configure()
        for name, content in self.first_pki.items():
            (self.pki / name).parent.mkdir(parents=True, exist_ok=True)
            (self.pki / name).touch(0o600)
            (self.pki / name).write_bytes(content)
        if not self.first_pki:
            for name in ("client", "other", "long"):
                self.trust(identity(name))

    def _configure(self) -> None:
        cheap = Argon2id(salt=bytes(16), length=32, iterations=1, lanes=1, memory_cost=8)
        hashed = cheap.derive_phc_encoded(PASSWORD.encode())
        text = "[web]\nlisten = '127.0.0.1:0'\n"
        text += "[[user]]\nname='badge'\nrole='operator'\ncertificate='badge.der'\n"
        for name, role in self.users.items():
            text += account(name, role, hashed)
        text += line(self.simulator) + meter("heat1", poll="1s") + self.more
        self.plant.configure(text, f"[security]\n{self.security}")

    def reload(self) -> None:
        """Writes `security`, `users` and `more` to the configuration, and waits until they apply."""
        count = self.server.log().count("is in force")
        self._configure()
        until(lambda: self.server.log().count("is in force") > count)

    def trust(self, who: Identity) -> None:
        (self.plant.folder / "trust.der").write_bytes(who.der)
        done = self.plant.command("pki", "trust", "trust.der")
        assert done.returncode == 0, done.stderr

    def start(self) -> Self:
        self.server = self.plant.run()
        self.port = int(self.server.url.rsplit(":", 1)[1])
        self.certificate = (self.pki / "own/cert.der").read_bytes()
        if not self.first_pki:
            files = [file for file in self.pki.rglob("*") if file.is_file()]
            self.first_pki.update({file.relative_to(self.pki): file.read_bytes() for file in files})
        return self

    def adopt(
        self,
        link: socket.socket,
        policy: Policy = BASIC,
        mode: Mode | None = None,
        me: Identity | None = None,
    ) -> Channel:
        self.links.append(link)
        mode = (PLAIN if policy == NONE else ENCRYPT) if mode is None else mode
        return Channel(link, self.server.url, self.certificate, policy, mode, me or identity("client"))

    def connect(self, *security: object, **named: object) -> Channel:
        return self.adopt(socket.create_connection(("127.0.0.1", self.port), PATIENCE), *security, **named)

    def channel(self, *security: object, **named: object) -> Channel:
        return self.connect(*security, **named).hello().open()

    def refusals(self, word: str = "") -> list[str]:
        return [text for text in re.findall("WARN +refused client.*", self.server.log()) if word in text]

    def hang_up(self) -> None:
        for link in self.links:
            link.close()
        self.links.clear()

    @contextmanager
    def lend(self) -> Iterator[Self]:
        """Gives one test a running server, also after a crash, and fails the test that crashes it."""
        if not hasattr(self, "server") or self.server.process.poll() is not None:
            self.start()
        before = len(self.server.log())
        yield self
        self.hang_up()
        log = self.server.log()[before:]
        assert self.server.process.poll() is None and "panicked" not in log, log

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.hang_up()
        self.plant.close()


@pytest.fixture(scope="package")
def rigs(tmp_path_factory: pytest.TempPathFactory) -> Iterator[tuple[Rig, Rig]]:
    """Each package whose conftest.py imports this has two servers of its own."""
    with Rig(tmp_path_factory.mktemp("open"), OPEN, records=2400) as opened:
        opened.start()
        with Rig(tmp_path_factory.mktemp("closed")) as closed:
            yield opened, closed


@pytest.fixture
def rig(rigs: tuple[Rig, Rig]) -> Iterator[Rig]:
    """Offers None and Sign too, and lets anonymous clients read."""
    with rigs[0].lend() as lent:
        yield lent


@pytest.fixture
def closed(rigs: tuple[Rig, Rig]) -> Iterator[Rig]:
    """Has the default security settings."""
    with rigs[1].lend() as lent:
        yield lent
