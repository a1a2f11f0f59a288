"""The kit's files for TensorFlow Serving, against the real one where it is installed."""

import json
import runpy
import shutil
import subprocess
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
import yaml
from export.servers import KIT, PATIENCE, free_port, processes, wait_for
from google.protobuf import json_format, text_format

SERVING = shutil.which("tensorflow_model_server")


@pytest.fixture
def start(tmp_path):
    with processes(tmp_path) as start:
        yield start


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
