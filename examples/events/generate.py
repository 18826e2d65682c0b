"""
Generates events for a made-up shop, and sends them to a Kafka topic.

Usage: `python generate.py <host:port> <topic> <number of events>`
"""

import datetime as dt
import json
import random
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

_EVENT_TYPES = ["view"] * 14 + ["search"] * 3 + ["add_to_cart"] * 2 + ["purchase"]
_COUNTRIES = ["US", "US", "US", "DE", "GB", "FR", "IN", "BR", "JP", "CA"]


def events(first: int, number: int) -> Iterator[dict[str, Any]]:
    rng = random.Random(first)
    start = dt.datetime(2026, 3, 1, tzinfo=dt.UTC)
    for serial in range(first, first + number):
        event_type = rng.choice(_EVENT_TYPES)
        yield {
            "event_id": f"{rng.getrandbits(128):032x}",
            "user_id": rng.randrange(50_000),
            "event_type": event_type,
            "occurred_at": (start + dt.timedelta(seconds=serial)).isoformat(),
            "country": rng.choice(_COUNTRIES),
            "page": f"/products/{rng.randrange(2000)}",
            "amount": rng.randrange(199, 20_000) / 100 if event_type == "purchase" else None,
            "device": {"type": rng.choice(["phone", "desktop", "tablet"]), "is_app": rng.random() < 0.4},
        }


def send(servers: str, topic: str, messages: Iterable[dict[str, Any] | str]) -> None:
    """Sends the messages, and creates the topic if it is missing. A dict is sent as JSON, and a string unchanged."""
    settings = {"bootstrap.servers": servers, "enable.metrics.push": False}
    admin, producer = AdminClient(settings), Producer(settings)
    if topic not in admin.list_topics(timeout=60).topics:
        admin.create_topics([NewTopic(topic, 2)])[topic].result()
    for number, message in enumerate(messages):
        if isinstance(message, str):
            producer.produce(topic, message)
        else:
            producer.produce(topic, json.dumps(message, separators=(",", ":")), str(message["user_id"]))
        if number % 50_000 == 0:
            producer.flush()
    producer.flush()


if __name__ == "__main__":
    send(sys.argv[1], sys.argv[2], events(0, int(sys.argv[3])))
