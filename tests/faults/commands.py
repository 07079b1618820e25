"""Sends commands through OPC UA, and counts the writes that reach the simulators."""

import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from asyncua import Client, ua

from tests.interop.plant import call, node

from .evidence import Command, Evidence
from .meters import IM2300, RSG45, TER, Line, Meter

# Modbus's writes, and the converter's native one.
WRITE_FUNCTIONS = {5, 6, 15, 16, 103}


def takes_commands(meter: Meter) -> bool:
    return meter.model is not IM2300 or meter.line.is_converter


class Ledger:
    """Each command is one write. A meter has one at a time, so a write belongs to its latest."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self.latest: dict[int, Command] = {}

    def count_writes(self, line: Line) -> None:
        for request in json.loads(line.simulator.do("log")):
            if int(request["pdu"][:2], 16) not in WRITE_FUNCTIONS:
                continue
            if command := self.latest.get(request["unit"]):
                command.writes += 1
            else:
                self.evidence.unasked_writes.append(f"{request['pdu']} to unit {request['unit']}")

    async def send(self, client: Client, meter: Meter) -> None:
        self.count_writes(meter.line)
        command = self.latest[meter.unit] = Command(meter.name)
        self.evidence.commands.append(command)
        try:
            await _send(client, meter, len(self.evidence.commands))
            command.outcome = "Good"
        except ua.UaStatusCodeError as error:
            command.outcome = ua.StatusCode(error.code).name


async def _send(client: Client, meter: Meter, number: int) -> None:
    if meter.model is RSG45:
        await call(client, f"{meter.name}.PushText", f"command {number}")
    elif meter.model is TER:
        value = ua.DataValue(ua.Variant(float(number), ua.VariantType.Float))
        await node(client, f"{meter.name}.Settings.Task1Max").write_attribute(ua.AttributeIds.Value, value)
    else:
        clock = datetime.fromisoformat(meter.do("clock")).replace(tzinfo=ZoneInfo("Europe/Moscow"))
        await call(client, f"{meter.name}.SetTime", clock + timedelta(seconds=5))
