"""Makes the saved site anew with the binary in METERUA. See README.md."""

import asyncio
import json
import os
import shutil
import socket
import tempfile
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from plant import Plant, Server, call, eventually, history, node

from . import observe
from .observe import HERE, KEYS, PASSWORD, connection

HOST = "test-only"
# The most that `pki renew` allows.
DAYS = 7300
CONFIG = """\
# For tests only: the keys and the password of this site are public.
[server]
listen = "127.0.0.1:0"
timezone = "Europe/Moscow"

[security]
allow_unencrypted = true

[retention]
polls = "forever"

[[user]]
name = "scada"
role = "viewer"
password_hash = "{hashed}"

[[user]]
name = "chief"
role = "engineer"
password_hash = "{hashed}"

[[user]]
name = "mes"
role = "operator"
certificate = "mes.der"

# The port exists only while the site is made.
[[line]]
name = "line"
transport = "serial"
port = "./simulated-port"
"""
METERS = {"heat1": "im2300", "water1": "ivk102", "recorder1": "rsg45"}
SIMULATED = [
    "im2300:1,records=12,daily=3,monthly=1,clock=-150",
    "ivk102:2,minutes=0,hours=6,days=1,months=1",
    "rsg45:3",
]


def make_certificate(name: str) -> None:
    key, names = cert_gen.generate_private_key(), [x509.UniformResourceIdentifier(f"urn:{HOST}:{name}")]
    uses = [x509.ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(key, f"{HOST} {name}", {}, names, uses, DAYS)
    (KEYS / f"{name}.der").write_bytes(certificate.public_bytes(Encoding.DER))
    (KEYS / f"{name}.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))


def set_up(plant: Plant) -> None:
    for name in ("trusted", "rejected", "mes"):
        make_certificate(name)
    shutil.copy(KEYS / "mes.der", plant.folder)
    text = CONFIG.format(hashed=plant.command("user", "hash", stdin=PASSWORD).stdout.strip())
    for unit, (name, model) in enumerate(METERS.items(), start=1):
        text += (
            f'\n[[meter]]\nname = "{name}"\nline = "line"\nmodel = "{model}"\nunit = {unit}\npoll = "2s"\n'
        )
    plant.config.write_text(text)
    plant.command("pki", "renew", "--days", str(DAYS)).check_returncode()
    plant.command("pki", "trust", str(KEYS / "trusted.der")).check_returncode()


async def fill_store(client: Client) -> None:
    async def stored(kind: str) -> list:
        return (await observe.events(client, datetime.now(UTC).isoformat()))[kind]

    async def polled() -> bool:
        return len(await history(node(client, "recorder1.Universal1"))) >= 3

    await eventually(lambda: stored("ns=3;s=ClockDriftAlarmType"))
    kind = ua.ObjectIds.AlarmConditionType
    (alarm,) = await node(client, "heat1").read_event_history(
        observe.LONG_AGO, observe.FAR_AHEAD, evtypes=kind
    )
    await client.get_node(alarm.NodeId).call_method("0:Acknowledge", alarm.EventId, ua.LocalizedText("видел"))
    await asyncio.sleep(5)
    await call(client, "recorder1.PushText", "before the upgrade")
    await node(client, "water1.Settings.DailyArchiveHour").write_value(7)
    await eventually(lambda: stored("ns=3;s=DeviceLogEventType"))
    await eventually(polled)
    await observe.values(client, datetime.now(UTC).isoformat())


def stop(server: Server) -> None:
    server.process.terminate()
    server.process.wait()


async def make(plant: Plant) -> None:
    set_up(plant)
    simulator, port = plant.simulate(*SIMULATED, "--pty"), plant.folder / "simulated-port"
    port.symlink_to(simulator.place)
    server = plant.run()
    with suppress(ua.UaError):
        await (await connection(server.url, "rejected", "scada")).connect()
    async with await connection(server.url, "trusted", "chief") as client:
        await fill_store(client)
    until = datetime.now(UTC).isoformat()
    stop(server)
    port.unlink()
    leave_out = shutil.ignore_patterns("*.log", "*.lock")
    shutil.copytree(plant.folder, HERE / "test-only-site", ignore=leave_out)

    # The answers are taken as the test takes them: after a restart, with the meters gone.
    url = plant.run().url
    async with await connection(url, "trusted", "chief") as client:
        expected = {
            "until": until,
            "namespaces": await client.get_namespace_array(),
            "endpoints": await observe.endpoints(url),
            "values": await observe.values(client, until),
            "events": await observe.events(client, until),
        }
    (HERE / "expected.json").write_text(json.dumps(expected, indent=1, ensure_ascii=False) + "\n")


if socket.gethostname() != HOST:
    raise SystemExit(f"The host's name goes into the certificate, so it must be {HOST}.")
for old in (KEYS, HERE / "test-only-site"):
    shutil.rmtree(old, ignore_errors=True)
KEYS.mkdir()
with tempfile.TemporaryDirectory() as folder, closing(Plant(Path(folder))) as plant:
    os.chdir(folder)
    asyncio.run(make(plant))
