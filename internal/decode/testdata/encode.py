"""Writes encoded/*.hex with encoders that share no code with this project.

    pip install fastavro protobuf grpcio-tools && python3 encode.py

The committed files were written by fastavro 1.14.0 and protobuf 7.37.1.
"""
import io
import json
import pathlib
import subprocess
import sys
import tempfile
from datetime import date, datetime, timezone
from decimal import Decimal

import fastavro

here = pathlib.Path(__file__).parent
schemas = here / "schemas"


def save(name, data):
    (here / "encoded").mkdir(exist_ok=True)
    (here / "encoded" / f"{name}.hex").write_text(data.hex() + "\n")


def avro():
    named = {}
    fastavro.parse_schema(json.loads((schemas / "site.avsc").read_text()), named)
    schema = fastavro.parse_schema(json.loads((schemas / "meter.avsc").read_text()), named)
    early = datetime(1970, 1, 2, 0, 0, 0, 250000, timezone.utc)  # too small for its unit to be guessed
    meter = {
        "serial": 2**53 + 1, "kw": 3.75, "amps": 21.7, "sealed": True, "mode": "BUSY",
        "price": Decimal("-123456789012345678901.2345"), "fee": Decimal("-0.05"), "refund": Decimal("12.50"),
        "at_ms": early, "at_us": early, "local": datetime(2025, 7, 1, 12), "day": date(2025, 7, 1),
        "changed": 86400_000000001, "uuid": bytes(range(16)), "total": {"scale": 3, "value": b"\x30\x39"},
        "site": {"name": "Malmö", "floor": -2}, "phases": {"l1": 1.5, "l2": 2.5},
        "feeds": [{"name": "east", "floor": 1}, {"name": "west", "floor": 2}], "spare": None,
    }
    for name, value in {"avro-meter": {**meter, "spare": {**meter, "kw": 7}}, "avro-null": {**meter, "kw": None}}.items():
        out = io.BytesIO()
        fastavro.schemaless_writer(out, schema, value)
        save(name, out.getvalue())


def protobuf(generated):
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", f"-I{schemas}", f"--python_out={generated}",
                    "plant/meter.proto", "plant/site.proto", "old.proto"], check=True)
    sys.path.insert(0, generated)
    from old_pb2 import Old
    from plant.meter_pb2 import Key, Meter

    meter = Meter(
        serial=2**64 - 1, kw=3.75, volts=0, at={"seconds": 86400, "nanos": 1}, hertz={"value": 49.98},
        uptime={"seconds": -1, "nanos": -500_000_000}, mode="BUSY", site={"name": "Malmö", "floor": -2},
        samples=[{"amps": 21.7, "at": {"seconds": 10}}, {"at": {"seconds": -1, "nanos": 750_000_000}}],
        steps=[-1, 0, 300], watts=-40, trim=-7, pulses=2**40, sealed=True, phases={"l1": 1.5, "l2": 0},
        feeds={-3: {"name": "east", "floor": 1}}, spare={"kw": 7},
    )
    meter.extra.update({"rssi": -71, "gone": None, "path": ["a", {"hops": 3}]})
    for name, message in {
        "proto-meter": meter, "proto-zero": Meter(serial=5), "proto-sample": meter.samples[0], "proto-key": Key(serial=77),
        "proto-update": Meter(kw=9, note="off", site={"floor": 4}),
        "proto-old": Old(id="o", counts=[4, -5], extra={"depth": 0.25}),
    }.items():
        save(name, message.SerializeToString(deterministic=True))


avro()
with tempfile.TemporaryDirectory() as directory:
    protobuf(directory)
