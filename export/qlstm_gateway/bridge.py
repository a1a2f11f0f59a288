"""From the broker's messages to scores and alerts."""

from __future__ import annotations

import argparse
import json
import time
from typing import Any

from paho.mqtt import client as mqtt

from qlstm_gateway.log import log, warn_once
from qlstm_gateway.outbox import Outbox
from qlstm_gateway.sensors import Sensors
from qlstm_gateway.silences import Silences
from qlstm_gateway.topics import Subscription

_CHECK_SECONDS = 1.0
# The bridge is called several times a second. After a longer pause the process was suspended, or
# the clock was set.
_STALL_SECONDS = 3.0


class Bridge:
    """What the gateway does while it has a connection. One thread makes all calls."""

    def __init__(self, sensors: Sensors, silences: Silences, args: argparse.Namespace) -> None:
        self._sensors, self._silences, self._args = sensors, silences, args
        self._subscription = Subscription(args.readings, args.state_dir / "subscription.txt")
        self.outbox = Outbox(args.alerts)
        self._is_listening = False
        self._awake_at = self._checked_at = 0.0

    def connected(self, client: mqtt.Client, has_session: bool) -> None:
        self._sensors.resume()
        client.on_subscribe, client.on_message = self._subscribed, self._received
        # The new filter comes first, so that no reading falls between the two.
        client.subscribe(self._subscription.filter, qos=1)
        if has_session and (outdated := self._subscription.outdated()):
            client.unsubscribe(outdated)

    def disconnected(self) -> None:
        self._is_listening = False
        self._silences.listen(None)
        self.outbox.take_back()

    def tick(self, client: mqtt.Client) -> None:
        self._notice_stall()
        if (now := time.monotonic()) - self._checked_at >= _CHECK_SECONDS:
            self._checked_at = now
            for report in self._silences.check(now):
                self._announce(report)
        self.outbox.send(client)

    def _notice_stall(self) -> None:
        before, self._awake_at = self._awake_at, time.time()
        if abs(self._awake_at - before) > _STALL_SECONDS:
            self._sensors.resume()
            self._silences.listen(time.monotonic() if self._is_listening else None)

    def _subscribed(
        self, client: mqtt.Client, userdata: Any, mid: int, reasons: Any, *_: Any
    ) -> None:
        if reasons[0].is_failure:
            log.error("the broker refused the subscription: %s", reasons[0])
            return
        self._subscription.remember()
        self._is_listening = True
        self._silences.listen(time.monotonic())
        log.info("listening on %s", self._subscription.filter)

    def _received(self, client: mqtt.Client, userdata: Any, message: mqtt.MQTTMessage) -> None:
        self._notice_stall()
        # The broker repeats a retained message at each subscription; it is no new reading.
        if not message.retain and message.topic != self._args.status:
            self._score(client, message)
        self.outbox.send(client)
        client.ack(message.mid, message.qos)

    def _score(self, client: mqtt.Client, message: mqtt.MQTTMessage) -> None:
        sensor = self._subscription.sensor_of(message.topic)
        if sensor is None:
            warn_once(f"ignoring {message.topic!r:.100}, which an earlier --readings asked for")
            return
        try:
            record = self._sensors.score(sensor, bytes(message.payload))
            if report := self._silences.hear(sensor, time.monotonic()):
                self._announce(report)
            if record["alert"]:
                self.outbox.add(record)
            if self._args.scores:
                client.publish(f"{self._args.scores}/{sensor}", json.dumps(record))
        except (ValueError, OSError, RecursionError) as error:
            log.warning("skipped a message from %.100r: %s", sensor, error)

    def _announce(self, report: dict[str, Any]) -> None:
        self.outbox.add({**report, **self._sensors.without_reading()})
