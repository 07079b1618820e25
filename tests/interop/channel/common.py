"""The refusals that the channel's tests accept, their choices of security, and their probes."""

import re
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary
from crypto import BASIC, NONE, POLICIES
from rig import Rig
from wire import ENCRYPT, PLAIN, SIGN, Channel, refused, request

INSECURE = "BadSecurityChecksFailed"
UNDECODABLE = "BadDecodingError", "BadEncodingLimitsExceeded"
TOO_LARGE = "BadTcpMessageTooLarge", "BadRequestTooLarge", "BadEncodingLimitsExceeded"
NO_CHANNEL = "BadTcpSecureChannelUnknown", "BadSecureChannelIdInvalid", INSECURE
NO_TOKEN = "BadSecureChannelTokenUnknown", INSECURE
OUT_OF_ORDER = "BadSequenceNumberInvalid", INSECURE
NOT_OFFERED = "BadSecurityPolicyRejected", "BadSecurityModeRejected", INSECURE
PAIRS = [pytest.param((p, m), id=f"{p.name}-{m.name}") for p in POLICIES for m in (SIGN, ENCRYPT)]
secured = pytest.mark.parametrize("security", PAIRS)
any_security = pytest.mark.parametrize("security", [pytest.param((NONE, PLAIN), id="None"), *PAIRS])
any_mode = pytest.mark.parametrize(
    "security", [(NONE, PLAIN), (BASIC, SIGN), (BASIC, ENCRYPT)], ids=["None", "Sign", "SignAndEncrypt"]
)
PING = struct_to_binary(request("FindServers"))


def ends(channel: Channel, data: bytes, *codes: str) -> None:
    """Part 6, 7.1.5: after `data`, the next thing from the server is an Error, and then it hangs up."""
    channel.write(data)
    with refused(*codes, how="error"):
        channel.frame()


def peak_megabytes(rig: Rig) -> int:
    status = Path(f"/proc/{rig.server.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) // 1024


def padded(size: int) -> ua.FindServersRequest:
    """A FindServers request of about that size."""
    return request("FindServers", ServerUris=["u" * 996] * (size // 1000))
