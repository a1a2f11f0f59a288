"""Servers on loopback for the tests of the kit, and a gateway among them."""

import getpass
import json
import os
import queue
import select
import shutil
import socket
import socketserver
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from paho.mqtt import client as mqtt

KIT = Path(__file__).parents[2] / "export"
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
PATIENCE = 60


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(OSError):
            if result := condition():
                return result
        time.sleep(0.02)
    pytest.fail("waited in vain")


@contextmanager
def processes(folder):
    """Give a function that starts a process. It logs to `folder / log` and ends with the block."""
    with ExitStack() as stack:

        def start(command, log):
            with open(folder / log, "a") as file:
                process = stack.enter_context(subprocess.Popen(command, stdout=file, stderr=file))
            stack.callback(process.kill)
            return process

        yield start


class Site:
    """A broker, a gateway, and a client that plays the sensors and hears the results."""

    def __init__(self, folder, start, python, bundle):
        self.folder, self._start, self.port = folder, start, free_port()
        self.python, self.bundle = python, bundle
        self._options = ["--host", "127.0.0.1", "--port", str(self.port)]
        self._options += ["--state-dir", folder / "state", "--scores", "scores"]
        (folder / "broker.conf").write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\nuser {getpass.getuser()}\n"
        )
        self.heard = {"scores": queue.Queue(), "alerts": queue.Queue(), "qlstm": queue.Queue()}
        self.client, self.script = None, KIT / "mqtt_gateway.py"

    def start_broker(self):
        self.broker = self._start([MOSQUITTO, "-c", self.folder / "broker.conf"], "broker.log")
        subscribed = []
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.on_message = lambda _, __, message: self._hear(message)
        wait_for(lambda: self.client.connect("127.0.0.1", self.port) == 0)
        self.client.subscribe([("scores/#", 0), ("alerts/#", 1), ("qlstm/+/status", 1)])
        self.client.loop_start()
        wait_for(lambda: subscribed)

    def stop_broker(self):
        self.client.disconnect()
        self.client.loop_stop()
        self.broker.kill()
        self.broker.wait()

    def start_gateway(self, *options):
        command = [self.python, "-I", "-B", self.script, self.bundle]
        self.gateway = self._start([*command, *self._options, *options], "gateway.log")

    def stop_gateway(self):
        self.gateway.terminate()
        assert self.gateway.wait(PATIENCE) == 0

    def await_log(self, text, count=1):
        wait_for(lambda: (self.folder / "gateway.log").read_text().count(text) >= count)

    def publish(self, sensor, payload, **options):
        self.client.publish(f"sensors/{sensor}", payload, 1, **options).wait_for_publish(PATIENCE)

    def send(self, sensor, rows):
        for row in rows:
            self.client.publish(f"sensors/{sensor}", json.dumps(row), qos=1)
        return self.take("scores", len(rows))

    def take(self, topic, count):
        return [self.heard[topic].get(timeout=PATIENCE) for _ in range(count)]

    def _hear(self, message):
        kind, sensor = message.topic.split("/", 1)
        if kind == "qlstm":
            self.heard[kind].put(message.payload.decode())
            return
        record = json.loads(message.payload)
        self.heard[kind].put(record if record.pop("sensor") == sensor else None)


@contextmanager
def doorman(broker_port, refusal):
    """Give a port that leads to the broker, unless `refusal(CONNECT packet)` gives a last word."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            packet = self.request.recv(4096)
            if (last_word := refusal(packet)) is not None:
                self.request.sendall(last_word)
                return
            with socket.create_connection(("127.0.0.1", broker_port)) as broker, suppress(OSError):
                other, source = {broker: self.request, self.request: broker}, self.request
                while packet:
                    other[source].sendall(packet)
                    source = select.select(list(other), [], [])[0][0]
                    packet = source.recv(4096)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server.server_address[1]
        server.shutdown()
