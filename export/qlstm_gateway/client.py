"""Setting up paho's client."""

from __future__ import annotations

import argparse
import os

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

_NEVER_EXPIRES = 0xFFFFFFFF


def make_client(args: argparse.Namespace, version: MQTTProtocolVersion) -> mqtt.Client:
    """A client for one connection. Raises ValueError for options that cannot work."""
    client = mqtt.Client(
        CallbackAPIVersion.VERSION2,
        args.client_id,
        clean_session=None if version == mqtt.MQTTv5 else False,
        protocol=version,
        reconnect_on_failure=False,
        manual_ack=True,
    )
    if args.username:
        client.username_pw_set(args.username, os.environ.get("MQTT_PASSWORD"))
    if args.tls:
        _encrypt(client, args)
    return client


def connect(client: mqtt.Client, args: argparse.Namespace, version: MQTTProtocolVersion) -> None:
    """Ask for a lasting session, so that the broker keeps readings while the gateway restarts."""
    if version == mqtt.MQTTv5:  # client.protocol fails in paho 2.0
        lasting = Properties(PacketTypes.CONNECT)
        lasting.SessionExpiryInterval = _NEVER_EXPIRES
        client.connect(args.host, args.port, clean_start=False, properties=lasting)
    else:
        client.connect(args.host, args.port)


def _encrypt(client: mqtt.Client, args: argparse.Namespace) -> None:
    # Without some password, OpenSSL would wait for one to be typed.
    password = os.environ.get("MQTT_KEY_PASSWORD", "")
    try:
        client.tls_set(args.ca_file, args.cert_file, args.key_file, keyfile_password=password)
    except OSError as error:
        files = ", ".join(filter(None, (args.ca_file, args.cert_file, args.key_file)))
        advice = "; an encrypted key needs MQTT_KEY_PASSWORD" if args.cert_file else ""
        raise ValueError(f"cannot set up TLS from {files}: {error}{advice}") from error
