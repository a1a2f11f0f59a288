"""Getting alerts to the broker, or at least into the log."""

from __future__ import annotations

import json
from collections import deque
from typing import Any

from paho.mqtt import client as mqtt

from qlstm_gateway.log import log

_MOST_UNSENT = 10_000
# An MQTT 5 broker hangs up on a client with more on their way than it takes, often 10 or 20.
_MOST_IN_FLIGHT = 10


class Outbox:
    """Holds each alert until the broker has answered it, over any number of connections."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._waiting: deque[dict[str, Any]] = deque()
        self._in_flight: dict[int, dict[str, Any]] = {}

    def __len__(self) -> int:
        return len(self._waiting) + len(self._in_flight)

    def add(self, record: dict[str, Any]) -> None:
        """The log comes first, as MQTT 3.1.1 acknowledges even what the broker throws away."""
        log.info("alert: %s", json.dumps(record))
        if len(self) < _MOST_UNSENT:
            self._waiting.append(record)
        else:
            log.error("too many alerts are waiting; dropped that of %.100r", record["sensor"])

    def send(self, client: mqtt.Client) -> None:
        while self._waiting and len(self._in_flight) < _MOST_IN_FLIGHT:
            record = self._waiting.popleft()
            try:
                sent = client.publish(f"{self._topic}/{record['sensor']}", json.dumps(record), 1)
            except ValueError as error:  # the name is too long for a topic
                log.error("cannot publish the alert of %.100r: %s", record["sensor"], error)
            else:
                self._in_flight[sent.mid] = record

    def answered(self, mid: int, reason: Any) -> None:
        record = self._in_flight.pop(mid, None)
        if record and reason.is_failure:
            topic = f"{self._topic}/{record['sensor']}"
            log.error("the broker refused an alert on %.200r: %s", topic, reason)

    def take_back(self) -> None:
        """The connection is gone, so what had no answer goes out again on the next."""
        self._waiting.extendleft(reversed(self._in_flight.values()))
        self._in_flight.clear()
