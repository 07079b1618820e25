"""The server registers with the discovery servers of node-opcua and asyncua, and outlasts broken ones."""

import asyncio
import json
import random
import re
import shlex
import shutil
import socket
import struct
import subprocess
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from unittest.mock import AsyncMock

import asyncua
import pytest
from asyncua import Client, ua
from asyncua.common.utils import ServiceError
from asyncua.ua.ua_binary import struct_to_binary
from plant import OPEN, eventually, line, meter
from test_certificates import make, pki, trust

SECURITY = ua.SecurityPolicyType
REGISTERED = "registered with the discovery server"


@pytest.fixture
def register_with(plant):
    meters = line(plant.simulate("im2300:1,records=3")) + meter("heat1", poll="10s")
    return lambda address: plant.configure(meters, OPEN, f"register_with = '{address}'" if address else "")


async def logged(server, pattern):
    return (await eventually(lambda: re.search(pattern, server.log())))[0]


async def stop(server):
    server.process.terminate()
    assert await asyncio.to_thread(server.process.wait, 10) == 0


async def listed(url):
    """The URLs of the servers that FindServers gives, apart from the discovery server's own."""
    found = await Client(url, timeout=20).connect_and_find_servers()
    return [url for one in found if one.ApplicationUri.endswith(":meterua") for url in one.DiscoveryUrls]


@asynccontextmanager
async def asyncua_discovery(party, *offers, is_old=False):
    """Gives its URL, and the service and IsOnline of each registration. It never forgets a server."""
    server, told = asyncua.Server(), []
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    server.set_security_policy(list(offers))
    await server.load_certificate(party.file)
    await server.load_private_key(party.key_file)
    # Discovery needs no address space, which takes seconds to load and which starting writes to.
    server.iserver.start = AsyncMock()
    register = server.iserver.register_server

    def register_server(entry, configuration=None):
        if configuration and is_old:
            raise ServiceError(ua.StatusCodes.BadServiceUnsupported)
        told.append(("RegisterServer2" if configuration else "RegisterServer", entry.IsOnline))
        register(entry, configuration)

    server.iserver.register_server = register_server
    async with server:
        yield f"opc.tcp://127.0.0.1:{server.bserver.port}", told


async def test_node_opcua_lists_the_server_from_when_both_trust_until_it_stops(plant, register_with):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url, folder, output = f"opc.tcp://127.0.0.1:{port}", plant.folder / "lds", plant.folder / "lds.log"
    with output.open("w") as out:
        command = ["node", Path(__file__).parent / "node/discovery.cjs", str(port), folder]
        plant.processes.append(subprocess.Popen(command, stdout=out, stderr=out))
    await eventually(lambda: "listening" in output.read_text() or plant.processes[-1].poll() is not None)
    assert "listening" in output.read_text()
    register_with(url)
    assert f"discovery server at 127.0.0.1:{port}" in plant.command("check").stdout
    server = plant.run()

    cure = await logged(server, r"meterua pki trust .*\n")
    assert len(list((plant.folder / "pki/rejected").iterdir())) == 1
    pki(plant, *shlex.split(cure)[2:])
    await logged(server, "have it trust this server's certificate")
    assert await listed(url) == []

    [refused] = (folder / "rejected").iterdir()
    shutil.move(refused, folder / "trusted/certs")
    await logged(server, REGISTERED)
    assert await listed(url) == [server.url]
    await stop(server)
    assert await listed(url) == []

    online, offline = map(json.loads, re.findall("^told (.*)", output.read_text(), re.MULTILINE))
    assert (online["service"], online["online"], offline["online"]) == ("RegisterServer2Request", True, False)
    assert online["security"] == "Aes256_Sha256_RsaPss SignAndEncrypt"
    assert "DA" in online["capabilities"]
    assert server.log().count("pki trust") == 1


async def test_a_reload_moves_the_registration_and_an_old_server_gets_the_old_service(plant, register_with):
    small, large = make(plant, "small"), make(plant, "large", bits=4096)
    async with (
        asyncua_discovery(small, SECURITY.NoSecurity, SECURITY.Basic256Sha256_Sign, is_old=True) as old,
        asyncua_discovery(large, SECURITY.Aes128Sha256RsaOaep_SignAndEncrypt) as new,
    ):
        register_with(None)
        server = plant.run()
        trust(plant, small.file, large.file)
        for address, (url, told) in [(old[0].removeprefix("opc.tcp://"), old), (new[0], new)]:
            register_with(address)
            await eventually(told.copy)
            assert await listed(url) == [server.url]
        register_with(None)
        await eventually(lambda: len(new[1]) == 2)
        assert old[1] == [("RegisterServer", True), ("RegisterServer", False)]
        assert new[1] == [("RegisterServer2", True), ("RegisterServer2", False)]


def frame(tag, body):
    return tag + struct.pack("<I", 8 + len(body)) + body


def sized(data):
    return struct.pack("<i", len(data)) + data


def opened(response, policy="None"):
    """An Open chunk that is neither signed nor encrypted."""
    uri = f"http://opcfoundation.org/UA/SecurityPolicy#{policy}".encode()
    header = struct.pack("<I", 0) + sized(uri) + sized(b"") * 2 + struct.pack("<II", 1, 1)
    return frame(b"OPNF", header + struct_to_binary(response))


def message(body, number=2, tag=b"MSGF"):
    return frame(tag, struct.pack("<4I", 0, 0, number, 2) + body)


def endpoints(certificate, mode=ua.MessageSecurityMode.SignAndEncrypt, policy="Basic256Sha256"):
    uri = f"http://opcfoundation.org/UA/SecurityPolicy#{policy}"
    only = ua.EndpointDescription(ServerCertificate=certificate, SecurityMode=mode, SecurityPolicyUri=uri)
    return struct_to_binary(ua.GetEndpointsResponse(Endpoints=[only]))


ACK = frame(b"ACKF", struct.pack("<5I", 0, 65535, 65535, 0, 0))
OPEN_CHANNEL = ACK + opened(ua.OpenSecureChannelResponse())


@asynccontextmanager
async def scripted(*answers):
    """Sends the next answer to each connection, going round. Gives its address and the connections."""
    calls = []

    async def serve(reader, writer):
        writer.write(answers[len(calls) % len(answers)])
        calls.append(writer)
        with suppress(ConnectionError):
            await reader.read()
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as peer:
        yield f"127.0.0.1:{peer.sockets[0].getsockname()[1]}", calls


async def test_a_broken_peer_is_reported_and_does_no_harm(plant, register_with):
    party, noise = make(plant, "peer"), random.Random(1).randbytes(512)
    offer = OPEN_CHANNEL + message(endpoints(party.file.read_bytes()))
    endless = b"".join(message(bytes(60_000), number, b"MSGC") for number in range(2, 30))
    huge_list = struct_to_binary(ua.GetEndpointsResponse())[:-4] + struct.pack("<i", 2**31 - 1)
    unsigned = ua.OpenSecureChannelResponse()
    unsigned.Parameters.ServerNonce = noise[:32]
    cases = [
        ("broke the protocol", noise),
        ("BadTcpMessageTooLarge", b"ACKF\xff\xff\xff\xff"),
        ("BadResponseTooLarge", OPEN_CHANNEL + endless),
        ("BadEncodingLimitsExceeded", OPEN_CHANNEL + message(huge_list)),
        ("cannot be read", OPEN_CHANNEL + message(endpoints(noise))),
        ("no endpoint secure", OPEN_CHANNEL + message(endpoints(b"", ua.MessageSecurityMode.None_, "None"))),
        # These two show a trusted certificate without having its key.
        ("answer to a secure channel", offer, ACK + opened(unsigned)),
        ("answer to a secure channel", offer, ACK + opened(unsigned, "Basic256Sha256")),
    ]
    register_with(None)
    server = plant.run()
    trust(plant, party.file)
    async with AsyncExitStack() as peers:
        for cause, *answers in cases:
            address, _ = await peers.enter_async_context(scripted(*answers))
            register_with(address)
            assert cause in await logged(server, f"cannot register .* {address}: .*\n")
        assert await listed(server.url) == [server.url]
        await stop(server)
    assert "panic" not in server.log() and REGISTERED not in server.log()


async def test_a_repeated_failure_is_logged_once_and_a_silent_peer_holds_up_no_stop(plant, register_with):
    busy = frame(b"ERRF", struct.pack("<I", ua.StatusCodes.BadTcpServerTooBusy) + sized(b""))
    async with scripted(busy, busy, b"") as (address, calls):
        register_with(address)
        server = plant.run()
        await eventually(lambda: len(calls) == 3)
        await stop(server)
    assert server.log().count("cannot register") == 1
    assert "BadTcpServerTooBusy" in server.log()
