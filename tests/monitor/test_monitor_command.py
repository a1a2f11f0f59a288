"""What `qlstm monitor` refuses, and how it reads its flags."""

import pytest
from monitor.mock_server import failure

from qlstm_tf._monitor._store import claimed
from qlstm_tf.cli import main
from qlstm_tf.cli._main import build_parser
from qlstm_tf.cli._monitor import settings_from

REQUIRED = ["monitor", "--prometheus=unused", "--state-dir=unused"]


@pytest.fixture
def refusal(server, tmp_path, capsys):
    def run(*flags):
        places = [f"--prometheus={server.url}", f"--state-dir={tmp_path}", "--listen=127.0.0.1:0"]
        assert main(["monitor", *places, "--query=load", *flags]) == 2
        return capsys.readouterr().err.splitlines()[-1]

    return run


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--step=0", "at least one second"),
        ("--step=500ms", "whole seconds"),
        ("--history=1h", "60 steps, fewer than the 200 of --min-samples"),
        ("--query=load", "given twice"),
        ("--query=name=", "expected a PromQL expression"),
        ("--listen=127.0.0.1", "expected HOST:PORT"),
        ("--header=X-Scope-OrgID", "expected 'NAME: VALUE'"),
        ("--header=A: 1\nB: 2", "one line"),
        ("--ignore-labels=load=", "expected label names"),
        ("--ignore-labels=heat=pod", "no query is called that"),
        ("--state-dir=", "empty name"),
        (f"--state-dir={__file__}", "is a file"),
    ],
)
def test_a_bad_flag_is_named(refusal, flag, words):
    assert words in refusal(flag)


def test_an_address_needs_a_scheme_and_holds_no_password(refusal, server):
    address = server.url.removeprefix("http://")
    assert "such as http://" in refusal(f"--prometheus={address}")
    message = refusal(f"--prometheus=http://me:secret@{address}")
    assert "QLSTM_PROMETHEUS_PASSWORD" in message and "secret" not in message


def test_a_bad_query_ends_the_first_start(refusal, server, monkeypatch):
    monkeypatch.setenv("QLSTM_PROMETHEUS_TOKEN", "abc")
    server.interfere = lambda *_: failure(400, "bad_data", "1:5: parse error")
    assert "refused 'load': HTTP 400: 1:5: parse error" in refusal("--header=X-Scope-OrgID: a|b")
    assert server.headers_seen == {("Bearer abc", "a|b")}


def test_a_header_has_one_value(refusal, monkeypatch):
    assert "given twice" in refusal("--header=A: 1", "--header=a=2")
    monkeypatch.setenv("QLSTM_PROMETHEUS_TOKEN", "abc")
    assert "not both" in refusal("--header=authorization: Key def")


def test_too_many_series_end_the_first_start(refusal, server):
    for name in "abc":
        server.add({"instance": name})
    assert "there are 3 series, but --max-series is 2" in refusal("--max-series=2")


def test_a_port_or_folder_in_use_is_refused(refusal, server, tmp_path):
    assert "already in use" in refusal(f"--listen=127.0.0.1:{server.server_port}")
    with claimed(tmp_path):
        assert "in use by another monitor" in refusal()


@pytest.mark.parametrize(
    ("flags", "address"),
    [
        ([], ("127.0.0.1", 9758)),
        (["--listen=:80"], ("127.0.0.1", 80)),
        (["--listen=[::1]:80"], ("::1", 80)),
    ],
)
def test_it_listens_on_loopback_unless_told_otherwise(flags, address):
    assert build_parser().parse_args([*REQUIRED, "--query=up", *flags]).listen == address


@pytest.mark.parametrize(
    ("text", "name", "expression"),
    [
        ('up{job="a"}', "up{job='a'}", 'up{job="a"}'),
        ("up==1", "up==1", "up==1"),
        ("errors = rate(x[5m])", "errors", "rate(x[5m])"),
    ],
)
def test_a_query_may_have_a_name(text, name, expression):
    (query,) = build_parser().parse_args([*REQUIRED, "--query", text]).query
    assert (query.name, query.expression) == (name, expression)


@pytest.mark.parametrize(
    ("text", "step", "steps"), [("15", 15, 20_160), ("5m", 300, 4_032), ("1h30m", 5_400, 400)]
)
def test_the_default_history_suits_the_step(text, step, steps):
    settings = settings_from(build_parser().parse_args([*REQUIRED, "--query=up", "--step", text]))
    assert (settings.step, settings.history) == (step, steps * step)
