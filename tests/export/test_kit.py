"""The files in export/, against the real broker and the real Serving where they are installed."""

import configparser
import getpass
import json
import os
import queue
import runpy
import shlex
import shutil
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
import yaml
from google.protobuf import json_format, text_format
from paho.mqtt import client as mqtt

from qlstm_tf import runtime
from qlstm_tf.runtime import Stream

KIT = Path(__file__).parents[2] / "export"
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
SERVING = shutil.which("tensorflow_model_server")
RELEASED_BUNDLE = Path(__file__).parents[1] / "fixtures" / "bundle-1"
PATIENCE = 60

needs_broker = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")
needs_openssl = pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")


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


@pytest.fixture
def start(tmp_path):
    """Start a process that logs to `tmp_path / log`, and that ends with the test."""
    with ExitStack() as stack:

        def start(command, log):
            with open(tmp_path / log, "a") as file:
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
        self.heard = {"scores": queue.Queue(), "alerts": queue.Queue()}
        self.client = None

    def start_broker(self):
        self.broker = self._start([MOSQUITTO, "-c", self.folder / "broker.conf"], "broker.log")
        subscribed = []
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.on_message = lambda _, __, message: self._hear(message)
        wait_for(lambda: self.client.connect("127.0.0.1", self.port) == 0)
        self.client.subscribe([("scores/#", 0), ("alerts/#", 1)])
        self.client.loop_start()
        wait_for(lambda: subscribed)

    def stop_broker(self):
        self.client.disconnect()
        self.client.loop_stop()
        self.broker.kill()
        self.broker.wait()

    def start_gateway(self, *options):
        command = [self.python, "-I", "-B", KIT / "mqtt_gateway.py", self.bundle]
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
        record = json.loads(message.payload)
        self.heard[kind].put(record if record.pop("sensor") == sensor else None)


@pytest.fixture
def site(small, start, python_with, tmp_path):
    site = Site(tmp_path, start, python_with("ai-edge-litert", "paho-mqtt"), small.bundle)
    yield site
    if site.client:
        site.stop_broker()


def unbroken(bundle, rows):
    stream = Stream(bundle)
    return [stream.as_dict(stream.update(row)) for row in rows]


@needs_broker
def test_the_gateway_outlives_restarts_of_the_broker_and_of_itself(small, site):
    rows = small.rows.to_dict("records")
    site.start_gateway("--save-seconds", "3600")
    site.await_log("cannot connect")
    site.start_broker()
    site.await_log("listening")
    found = site.send("hall/pump", rows[:80])
    assert site.send("fan", rows[100:120]) == unbroken(small.bundle, rows[100:120])
    alerts = site.take("alerts", sum(record["alert"] for record in found))
    site.take("alerts", sum(r["alert"] for r in unbroken(small.bundle, rows[100:120])))

    site.stop_broker()
    site.start_broker()
    site.await_log("listening", 2)
    found += site.send("hall/pump", rows[80:150])

    site.gateway.terminate()
    assert site.gateway.wait(PATIENCE) == 0
    site.publish("hall/pump", json.dumps(rows[150]))  # waits at the broker
    site.start_gateway("--save-seconds", "0.05")
    found += site.take("scores", 1) + site.send("hall/pump", rows[151:])

    assert found == unbroken(small.bundle, rows)
    small.assert_matches(pd.DataFrame(found)[["score", "anomaly", "alert"]])
    wanted = [record for record in found if record["alert"]]
    assert alerts + site.take("alerts", len(wanted) - len(alerts)) == wanted
    (state,) = (site.folder / "state").glob("hall_pump.*.state")
    wait_for(lambda: Stream(small.bundle, state=state).rows == len(rows))


@needs_broker
def test_the_gateway_shrugs_off_bad_messages_names_and_states(small, site):
    row = [20, 1e9]
    site.start_broker()
    site.publish("stale", json.dumps(row), retain=True)
    site.start_gateway("--max-sensors", "4")
    site.await_log("listening")
    for payload in (b"\xff", "{", "[1, 2, 3]", '{"temp": "hot", "count": 1}', "[" * 99_999):
        site.publish("pump", payload)
    names = ["pump", "../pump", "__/pump", "x" * 400]
    for name in names:
        assert site.send(name, [row])[0]["row"] == 0
    site.publish("one-too-many", json.dumps(row))
    (stamped,) = site.send("pump", [{"time": "10:00", "temp": 20, "count": 1e9}])
    assert (stamped["row"], stamped["time"]) == (1, "10:00")
    site.await_log("skipped a message", 6)
    site.gateway.terminate()
    site.gateway.wait(PATIENCE)
    states = list(site.folder.rglob("*.state"))
    assert [path.parent for path in states] == [site.folder / "state"] * len(names)

    for path in states:
        path.write_text("damaged")
    site.start_gateway()
    assert site.send("pump", [row])[0]["row"] == 0
    site.await_log("starts afresh")


@needs_broker
def test_a_stop_in_the_middle_of_a_burst_loses_and_repeats_no_row(small, site):
    rows = small.rows.to_numpy().tolist() * 3
    site.start_broker()
    site.start_gateway()
    site.await_log("listening")
    for index, row in enumerate(rows):
        if index == 500:
            site.take("scores", 1)
            site.gateway.terminate()
        site.client.publish("sensors/pump", json.dumps(row), qos=1)
    site.gateway.wait(PATIENCE)
    site.start_gateway()
    site.publish("pump", json.dumps({"time": "end", "temp": 20, "count": 1e9}))
    while "time" not in (last := site.take("scores", 1)[0]):
        pass
    assert last == {"time": "end", **unbroken(small.bundle, [*rows, [20, 1e9]])[-1]}


@needs_broker
def test_an_earlier_subscription_feeds_no_sensor(site):
    row = json.dumps([20, 1e9])
    site.start_broker()
    site.start_gateway()
    site.await_log("listening")
    site.stop_gateway()
    site.publish("ovens/p1", row)  # waits at the broker
    site.start_gateway("--readings", "sensors/pumps")
    site.await_log("ignoring 'sensors/ovens/p1'")
    for _ in range(2):  # by the second answer, the broker has read the unsubscription
        site.publish("pumps/p1", row)
        first = site.take("scores", 1)[0]
    site.publish("ovens/p2", row)
    site.publish("pumps/p1", row)
    assert [first["row"], site.take("scores", 1)[0]["row"]] == [1, 2]
    assert "ovens/p2" not in (site.folder / "gateway.log").read_text()


@needs_broker
def test_shared_and_exact_topics_name_their_sensor_and_score_each_row_once(site):
    site.start_broker()
    for run, readings in enumerate(["$share/all/sensors", "sensors/pump"]):
        site.start_gateway("--readings", readings)
        site.await_log("listening", run + 1)
        found = [site.send("pump", [[20, 1e9]])[0]["row"] for _ in range(3)]
        assert found == [3 * run, 3 * run + 1, 3 * run + 2]
        site.stop_gateway()
    (state,) = (site.folder / "state").glob("pump.*.state")
    assert Stream(site.bundle, state=state).rows == 6


@needs_broker
def test_a_silent_sensor_is_reported_once_and_so_is_its_return(site):
    site.start_broker()
    site.start_gateway("--silence-seconds", "0.1")
    site.await_log("listening")
    (reading,) = site.send("pump", [[20, 1e9]])
    (silence,) = site.take("alerts", 1)
    assert (silence["kind"], silence["alert"]) == ("silence", True)
    assert set(reading) < set(silence) and "pump has gone silent" in silence["description"]
    site.stop_gateway()
    site.start_gateway("--silence-seconds", "3600")
    site.send("pump", [[20, 1e9]])
    (back,) = site.take("alerts", 1)
    assert (back["kind"], back["alert"]) == ("return", False)
    assert back["last_heard"] == silence["last_heard"]


@needs_broker
@pytest.mark.parametrize("python", ["litert", "old_gateway"])
def test_the_default_detector_gets_local_stamps_and_its_silence_is_told(
    plant, site, python, request
):
    if python == "old_gateway":
        site.python = request.getfixturevalue("old_gateway_python")
    site.bundle, rows = plant.bundle, plant.rows[60:]
    messages = [{"Time": f"{stamp:%FT%T}", **row} for stamp, row in rows.iterrows()]
    site.start_broker()
    site.start_gateway("--timezone=Europe/Berlin", "--silence-seconds=0")
    site.await_log("listening")
    found = site.send("hall", messages[:200])
    site.stop_gateway()
    site.start_gateway("--timezone=Europe/Berlin", "--silence-seconds=2")
    found += site.send("hall", messages[200:])

    wanted = plant.detector.detect(rows).table
    np.testing.assert_allclose(pd.DataFrame(found)["score"], wanted["score"], rtol=1e-3, atol=1e-3)
    alerts = [site.take("alerts", 1)[0] for _ in range(wanted["alert"].sum() + 1)]
    due = wanted.index[wanted["alert"] == 1].strftime("%FT%T").tolist()
    assert [alert["time"] for alert in alerts[:-1]] == due != []
    assert alerts[-1]["kind"] == "silence"


def assert_scores_nested_messages(site):
    recorded = json.loads((RELEASED_BUNDLE / "batch_scores.json").read_text())["values"]
    stamp = "2024-05-01T10:00:00.5Z"
    site.start_broker()
    site.start_gateway()
    site.await_log("listening")
    found = site.send("plug", [{"Time": stamp, "ENERGY": {"Power": value}} for value in recorded])
    assert {record["time"] for record in found} == {stamp}
    wanted = [record["score"] for record in unbroken(RELEASED_BUNDLE, recorded)]
    scores = np.array([[record["score"] for record in found], wanted], float)
    assert np.isfinite(scores[0, -1])
    np.testing.assert_allclose(*scores, rtol=1e-3)
    assert "WARNING" not in (site.folder / "gateway.log").read_text()


@needs_broker
def test_a_released_bundle_scores_nested_messages_with_its_own_runtime(site):
    site.bundle = RELEASED_BUNDLE
    assert_scores_nested_messages(site)


@needs_broker
def test_an_old_gateway_scores_messages_once_its_bundle_has_a_new_runtime(site, old_gateway_python):
    site.python = old_gateway_python
    site.bundle = shutil.copytree(RELEASED_BUNDLE, site.folder / "bundle")
    site.start_gateway()
    assert site.gateway.wait(PATIENCE) == 2
    site.await_log("export the model again")
    shutil.copy(runtime.__file__, site.bundle / "qlstm_runtime.py")
    assert_scores_nested_messages(site)


def self_signed(folder, name, password=None):
    key, certificate = folder / f"{name}.key", folder / f"{name}.crt"
    request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={name}".split()
    request += ["-passout", f"pass:{password}"] if password else ["-nodes"]
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(["openssl", *request, *files], check=True)
    return key, certificate


@needs_broker
@needs_openssl
def test_the_gateway_shows_a_client_certificate(site, monkeypatch):
    broker_key, broker_certificate = self_signed(site.folder, "broker")
    key, certificate = self_signed(site.folder, "gateway", password="secret")
    port, config = free_port(), site.folder / "broker.conf"
    config.write_text(
        f"{config.read_text()}listener {port} 127.0.0.1\ncertfile {broker_certificate}\n"
        f"keyfile {broker_key}\ncafile {certificate}\nrequire_certificate true\n"
    )
    site.start_broker()
    trusting = [f"--port={port}", f"--ca-file={broker_certificate}"]
    site.start_gateway(*trusting)
    site.await_log("does it need a certificate")
    site.gateway.kill()
    showing = [*trusting, f"--cert-file={certificate}", f"--key-file={key}"]
    site.start_gateway(*showing)
    site.await_log("needs MQTT_KEY_PASSWORD")
    monkeypatch.setenv("MQTT_KEY_PASSWORD", "secret")
    site.start_gateway(*showing)
    site.await_log("listening")
    assert site.send("pump", [[20, 1e9]])[0]["row"] == 0


@needs_broker
@needs_openssl
def test_the_gateway_logs_in_over_tls(site, monkeypatch):
    (key, certificate), passwords = self_signed(site.folder, "broker"), site.folder / "passwords"
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "gateway", "right"], check=True)
    port, config = free_port(), site.folder / "broker.conf"
    config.write_text(
        f"per_listener_settings true\n{config.read_text()}listener {port} 127.0.0.1\n"
        f"certfile {certificate}\nkeyfile {key}\npassword_file {passwords}\n"
    )
    site.start_broker()
    for password, trust, outcome in (
        ("right", "--tls", "certificate verify failed"),
        ("wrong", f"--ca-file={certificate}", "refused the connection"),
        ("right", f"--ca-file={certificate}", "listening"),
    ):
        monkeypatch.setenv("MQTT_PASSWORD", password)
        site.start_gateway(f"--port={port}", "--username=gateway", trust)
        site.await_log(outcome)
        site.gateway.kill()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--alerts", "sensors/alerts"], "come back as readings"),
        (["--readings", "sensors/#"], "without wildcards"),
        (["--readings", "$share/all/site", "--alerts", "site/alerts"], "come back as readings"),
        (["--readings", "$share/all"], "needs a topic"),
        (["--key-file", "key"], "needs --cert-file"),
        (["--cert-file", "no-such-file"], "cannot set up TLS from no-such-file"),
        (["--timezone", "Berlin"], "no zone called"),
        (["--silence-seconds", "-1"], "0 or more"),
        (["--ca-file", "no-such-file"], "cannot start"),
    ],
)
def test_the_gateway_refuses_options_that_cannot_work(site, options, cause):
    site.start_gateway(*options)
    assert site.gateway.wait(PATIENCE) == 2
    site.await_log(cause)


def test_the_systemd_unit_passes_options_that_the_gateway_takes(monkeypatch):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read_string((KIT / "qlstm-gateway@.service").read_text().replace("\\\n", ""))
    command = unit["Service"]["ExecStart"].replace("$GATEWAY_OPTIONS", "")
    monkeypatch.setattr("sys.argv", shlex.split(command)[1:])
    args = runpy.run_path(str(KIT / "mqtt_gateway.py"))["parse_arguments"]()
    assert args.state_dir == Path("%S", unit["Service"]["StateDirectory"])
    assert args.host == "localhost"


def test_the_compose_file_mounts_what_the_serving_config_names():
    configs = pytest.importorskip("tensorflow_serving.config.model_server_config_pb2")
    config = text_format.Parse((KIT / "models.config").read_text(), configs.ModelServerConfig())
    (model,) = config.model_config_list.config
    service = yaml.safe_load((KIT / "compose.yaml").read_text())["services"]["serving"]
    mounts = dict(volume.split(":")[:2] for volume in service["volumes"])
    assert f"--model_config_file={mounts['./models.config']}" in service["command"]
    assert model.base_path == f"{mounts['./models']}/{model.name}"
    url = runpy.run_path(str(KIT / "serving_client.py"))["DEFAULT_URL"]
    assert url.endswith(f"/v1/models/{model.name}")
    assert model.model_version_policy.WhichOneof("policy_choice") == "all"


@pytest.mark.skipif(not shutil.which("bash"), reason="bash is not installed")
@pytest.mark.parametrize(("state", "healthy"), [("AVAILABLE", True), ("LOADING", False)])
def test_the_health_check_passes_only_for_a_loaded_model(state, healthy):
    statuses = pytest.importorskip("tensorflow_serving.apis.get_model_status_pb2")
    status = statuses.GetModelStatusResponse(model_version_status=[{"version": 1, "state": state}])

    class Status(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            if self.path == "/v1/models/detector":
                self.wfile.write(json_format.MessageToJson(status).encode())

    service = yaml.safe_load((KIT / "compose.yaml").read_text())["services"]["serving"]
    _, *shell, script = service["healthcheck"]["test"]
    with HTTPServer(("127.0.0.1", 0), Status) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        before, after = script.split("/127.0.0.1/8501")
        script = f"{before}/127.0.0.1/{server.server_port}{after}"
        assert (subprocess.run([*shell, script], timeout=PATIENCE).returncode == 0) == healthy


def test_the_clients_requests_fit_the_signatures(small, monkeypatch):
    """Where Serving is not installed, the loaded model answers in its place."""
    signatures = tf.saved_model.load(str(small.savedmodel)).signatures
    client, asked = runpy.run_path(str(KIT / "serving_client.py"))["Client"](), []

    def predict(suffix, body):
        asked.append(body["signature_name"])
        signature, (instance,) = signatures[asked[-1]], json.loads(json.dumps(body["instances"]))
        specs = signature.structured_input_signature[1]
        outputs = signature(**{k: tf.constant([v], specs[k].dtype) for k, v in instance.items()})
        return {
            "predictions": [{name: batch[0].numpy().tolist() for name, batch in outputs.items()}]
        }

    monkeypatch.setattr(client, "_request", predict)
    client.state = [0.0] * signatures["step"].structured_outputs["state"].shape[1]
    rows, times = small.rows[:20].to_numpy().tolist(), [None, *range(19)]
    stepped = [reading["score"] for reading in map(client.update, rows, times)]
    for scores in stepped, client.score(rows)["score"], client.score(rows, times)["score"]:
        np.testing.assert_allclose(scores, small.table["score"][:20], rtol=1e-3)
    assert set(asked) == set(signatures)


@pytest.mark.skipif(not SERVING, reason="tensorflow_model_server is not on PATH")
def test_the_client_gets_pythons_results_from_tensorflow_serving(small, start):
    port, module = free_port(), runpy.run_path(str(KIT / "serving_client.py"))
    options = [f"--port={free_port()}", f"--rest_api_port={port}", "--model_name=detector"]
    start([SERVING, *options, f"--model_base_path={small.savedmodel.parent}"], "serving.log")
    client = module["Client"](f"http://127.0.0.1:{port}/v1/models/detector")
    rows = small.rows.to_numpy().tolist()

    def score_once_loaded():
        with suppress(module["ServingError"]):
            return client.score(rows)

    small.assert_matches(wait_for(score_once_loaded))
    small.assert_matches(pd.DataFrame(map(client.update, rows)))
    small.assert_matches(client.score(rows, range(len(rows))))
    with pytest.raises(module["ServingError"], match="the channels are"):
        client.score([[1.0]])
