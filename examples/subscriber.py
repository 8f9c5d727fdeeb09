"""Print every battery's capacity as it arrives: python subscriber.py [HOST [PORT]]"""

import json
import sys
from contextlib import suppress

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

last_seq: dict[str, int] = {}


def on_connect(client: Client, *_: object) -> None:
    client.subscribe("cellgauge/v1/+/+/capacity", qos=1)


def on_message(_client: Client, _data: object, message: MQTTMessage) -> None:
    if not message.payload:  # a retained result was cleared
        return
    result = json.loads(message.payload)
    name = f"{result['gateway']}/{result['battery']}"
    if result["seq"] <= last_seq.get(name, 0):  # QoS 1 may deliver twice
        return
    last_seq[name] = result["seq"]
    if result["status"] == "ok":
        text = "{capacity_ah:.2f} Ah ({low_ah:.2f} to {high_ah:.2f})".format_map(result)
    else:
        text = f"unknown: {result['reason']}"
    print(f"{name}: {text}", flush=True)


host = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1"
port = int(sys.argv[2]) if len(sys.argv) > 2 else 1883
# With a fixed id and a kept session, the broker holds results while this program is away.
# Whoever shares the id shares that queue, and a broker may make the username the id. So if you add
# a login, use one that no other client has.
client = Client(CallbackAPIVersion.VERSION2, "capacity-printer", clean_session=False)
client.on_connect, client.on_message = on_connect, on_message
client.connect(host, port)
with suppress(KeyboardInterrupt):
    client.loop_forever()
