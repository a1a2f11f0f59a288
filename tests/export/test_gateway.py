"""The MQTT service, against the real broker where it is installed."""

import configparser
import json
import runpy
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from export.servers import KIT, MOSQUITTO, PATIENCE, Site, doorman, free_port, processes, wait_for

from qlstm_tf import runtime
from qlstm_tf.runtime import Stream

RELEASED_BUNDLE = Path(__file__).parents[1] / "fixtures" / "bundle-1"

needs_broker = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")
needs_openssl = pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")


@pytest.fixture
def site(small, python_with, tmp_path):
    with processes(tmp_path) as start:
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


@needs_broker
def test_a_filter_names_the_sensor_by_its_wildcards(site):
    site.start_broker()
    site.start_gateway("--readings=sensors/+/SENSOR")
    site.await_log("listening on sensors/+/SENSOR")
    for topic in ("plug/STATE", "plug/SENSOR", "plug/SENSOR"):
        site.publish(topic, "[20, 1e9]")
    assert [record["row"] for record in site.take("scores", 2)] == [0, 1]
    site.stop_gateway()
    (state,) = (site.folder / "state").glob("plug.*.state")
    assert Stream(site.bundle, state=state).rows == 2


@needs_broker
def test_its_own_downtime_is_no_silence_of_a_sensor(press, site):
    rows = press.rows[100:]  # past its bad stamps
    messages = [{"time": str(stamp), **row} for stamp, row in rows.iterrows()]
    site.bundle = press.bundle
    site.start_broker()
    site.start_gateway()
    site.await_log("listening")
    for sensor in ("sound", "faulty"):
        site.send(sensor, messages[:30])
    site.stop_gateway()
    site.start_gateway()
    site.await_log("listening", 2)
    assert not any(record["alert"] for record in site.send("sound", messages[55:60]))
    assert site.send("faulty", [messages[55] | {"force": 30}])[0]["alert"]
    assert site.send("sound", messages[85:86])[0]["alert"]  # this gap is its own


@needs_broker
def test_the_status_says_whether_the_gateway_runs(site):
    site.start_broker()
    for ending in (signal.SIGTERM, signal.SIGKILL):
        site.start_gateway()
        assert site.take("qlstm", 1) == ["online"]
        site.gateway.send_signal(ending)
        assert site.take("qlstm", 1) == ["offline"]
    site.client.subscribe("qlstm/qlstm-gateway/status")
    assert site.take("qlstm", 1) == ["offline"]  # retained


@needs_broker
def test_an_alert_that_the_account_may_not_publish_is_in_the_log(site):
    rights, config = site.folder / "rights", site.folder / "broker.conf"
    rights.write_text("topic readwrite #\nuser gateway\ntopic read sensors/#\n")
    config.write_text(f"{config.read_text()}acl_file {rights}\n")
    site.start_broker()
    site.start_gateway("--username=gateway", "--silence-seconds=0.1")
    site.await_log("listening")
    site.publish("pump", "[20, 1e9]")
    site.await_log("refused an alert on 'alerts/pump': Not authorized")
    site.await_log('alert: {"sensor": "pump"')
    site.await_log("status")


def speaks_mqtt_5(connect):
    return b"MQTT\x05" in connect


@needs_broker
@pytest.mark.parametrize(
    ("refusal", "words"),
    [
        (lambda connect: b"\x20\x02\x00\x01" if speaks_mqtt_5(connect) else None, "MQTT 3.1.1"),
        (lambda connect: b"" if speaks_mqtt_5(connect) else None, "MQTT 3.1.1"),
        (lambda connect: b"" if b"offline" in connect else None, "only without its status"),
    ],
    ids=["refuses MQTT 5", "hangs up on MQTT 5", "hangs up on a will"],
)
def test_the_gateway_makes_do_with_what_the_broker_grants(site, refusal, words):
    site.start_broker()
    with doorman(site.port, refusal) as port:
        site.start_gateway(f"--port={port}", "--silence-seconds=0.1")
        site.await_log(words)
        site.await_log("listening")
        site.send("pump", [[20, 1e9]])
        assert site.take("alerts", 1)[0]["kind"] == "silence"
        site.stop_gateway()
    site.publish("pump", "[20, 1e9]")  # waits at the broker, in the session of the older protocol
    site.start_gateway()
    assert site.take("scores", 1)[0]["row"] == 1


@needs_broker
def test_a_copy_runs_once_it_has_its_folder(site):
    site.script = shutil.copy(site.script, site.folder)
    site.start_gateway()
    assert site.gateway.wait(PATIENCE) == 2
    site.await_log("copy the folder export/qlstm_gateway")
    shutil.copytree(KIT / "qlstm_gateway", site.folder / "qlstm_gateway")
    site.start_broker()
    site.start_gateway()
    site.await_log("listening")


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
        (["--readings", "sensors/#/x"], "a topic or a filter"),
        (["--readings", "tele/plug+"], "a topic or a filter"),
        (["--readings", "+/#"], "come back as readings"),
        (["--status", "status/+"], "without wildcards"),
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
