"""Staying connected to the broker, and telling others whether the gateway is."""

from __future__ import annotations

import argparse
import threading
import time
from collections.abc import Callable
from typing import Any

from paho.mqtt import client as mqtt

from qlstm_gateway.bridge import Bridge
from qlstm_gateway.client import connect, make_client
from qlstm_gateway.log import log, warn_once

# Only the first tells of an alert that the broker refuses.
_VERSIONS = {mqtt.MQTTv5: "5", mqtt.MQTTv311: "3.1.1", mqtt.MQTTv31: "3.1"}
_FIRST_RETRY_SECONDS, _MOST_RETRY_SECONDS = 1, 30
_POLL_SECONDS, _FAREWELL_SECONDS = 0.2, 5


def stay_connected(bridge: Bridge, args: argparse.Namespace, stopping: threading.Event) -> None:
    pause, last_failure = _FIRST_RETRY_SECONDS, None
    while not stopping.is_set():
        failure = _serve_once(bridge, args, stopping)
        if failure is None:
            pause = _FIRST_RETRY_SECONDS
        elif failure != last_failure:
            log.warning("%s; will retry", failure)
        stopping.wait(pause)
        pause, last_failure = min(2 * pause, _MOST_RETRY_SECONDS), failure


def _serve_once(bridge: Bridge, args: argparse.Namespace, stopping: threading.Event) -> str | None:
    """Work on the best connection that the broker grants until it ends, or say why none is."""
    for version, version_name in _VERSIONS.items():
        # Some brokers turn away a client whose status they may not or cannot retain.
        for status in dict.fromkeys([args.status, ""]):
            try:
                connection = _Connection(make_client(args, version), bridge, status)
                connect(connection.client, args, version)
            except (OSError, ValueError) as error:
                return f"cannot connect to {args.host}:{args.port}: {error}"
            if connection.serve(stopping, version_name, wants_status=bool(args.status)):
                return None
        answer = connection.answer
        if answer is not None and answer.is_failure and answer != "Unsupported protocol version":
            return f"the broker refused the connection: {answer}"
    # Under TLS 1.3 a broker turns a certificate down only after the handshake.
    hint = "does it need a certificate (--cert-file)?" if args.tls else "does it need --tls?"
    return f"the broker hung up at once ({hint})"


class _Connection:
    """One connection, from the broker's answer until either side leaves."""

    def __init__(self, client: mqtt.Client, bridge: Bridge, status: str) -> None:
        self.client, self._bridge, self._status = client, bridge, status
        self.answer: Any = None
        self._is_granted = False
        self._online_mid: int | None = None
        client.on_connect, client.on_publish = self._answered, self._acknowledged
        if status:
            client.will_set(status, "offline", qos=1, retain=True)

    def serve(self, stopping: threading.Event, version_name: str, wants_status: bool) -> bool:
        """Return False at once if the broker does not grant this kind of connection."""
        if self._run_until(lambda: self._is_granted or stopping.is_set()) and self._is_granted:
            log.info("connected with MQTT %s", version_name)
            if wants_status and not self._status:
                warn_once("the broker took the gateway only without its status (--status)")
            if self._run_until(stopping.is_set, self._bridge.tick):
                self._leave()
            else:
                log.warning("lost the broker; reconnecting")
        self._bridge.disconnected()
        return self._is_granted or stopping.is_set()

    def _run_until(
        self, is_done: Callable[[], bool], work: Callable[[mqtt.Client], None] = lambda _: None
    ) -> bool:
        """Return False if the connection ends first."""
        while not is_done():
            if self.client.loop(_POLL_SECONDS) != mqtt.MQTT_ERR_SUCCESS or not self.client.socket():
                return False
            work(self.client)
        return True

    def _leave(self) -> None:
        """Leave so that each reading is either scored and acknowledged, or still at the broker."""
        self.client.on_message = None
        deadline, outbox = time.monotonic() + _FAREWELL_SECONDS, self._bridge.outbox
        self._run_until(lambda: not outbox or time.monotonic() > deadline, outbox.send)
        if self._status:
            self.client.publish(self._status, "offline", qos=1, retain=True)
        # Closing at once could cut off acknowledgements that are still on their way. The answer to
        # a request that changes nothing shows that the broker has read them.
        answered = threading.Event()
        self.client.on_unsubscribe = lambda *_: answered.set()
        self.client.unsubscribe("qlstm/never-subscribed")
        self._run_until(lambda: answered.is_set() or time.monotonic() > deadline)
        self.client.disconnect()

    def _answered(
        self, client: mqtt.Client, userdata: Any, flags: Any, reason: Any, *_: Any
    ) -> None:
        self.answer = reason
        if reason.is_failure:
            return
        if self._status:
            self._online_mid = client.publish(self._status, "online", qos=1, retain=True).mid
        else:
            self._is_granted = True
        self._bridge.connected(client, flags.session_present)

    def _acknowledged(
        self, client: mqtt.Client, userdata: Any, mid: int, reason: Any, *_: Any
    ) -> None:
        if mid != self._online_mid:
            self._bridge.outbox.answered(mid, reason)
            return
        self._is_granted, self._online_mid = True, None
        if reason.is_failure:
            warn_once(f"the broker refused the status on {self._status!r}: {reason}")
