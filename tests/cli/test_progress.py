"""Long scoring draws a bar, but only on a terminal."""

import re
import sys

import pytest
from pump import FIXTURES

MODEL, TABLE = (FIXTURES / "format-2" / name for name in ("quantile-lstm.qlstm", "input.csv"))


@pytest.fixture
def shares(qlstm, monkeypatch):
    """Run `detect` as if it took long, and return the percentages that its bar showed."""
    monkeypatch.setattr("qlstm_tf.detectors._fitted._SECONDS_WITHOUT_BAR", 0)
    monkeypatch.setattr("qlstm_tf.detectors._progress._SECONDS_BETWEEN_DRAWS", 0)

    def run(*flags, on_terminal=True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda: on_terminal)
        done = qlstm("detect", TABLE, *flags)
        assert done.code == 0
        return [int(share) for share in re.findall(r"scoring +(\d+)%", done.err)]

    return run


@pytest.mark.parametrize("flags", [[], ["--causal"]], ids=["hindsight", "causal"])
def test_the_bar_moves_while_rows_are_scored(shares, flags, monkeypatch):
    monkeypatch.setattr("qlstm_tf.detectors._auto._method.AutoMethod.rows_per_call", 200)
    shown = shares(*flags)
    assert shown == sorted(shown) and shown[-1] == 100
    assert any(0 < share < 100 for share in shown)


def test_a_log_file_and_a_quiet_run_get_no_bar(shares):
    assert shares("--model", MODEL)
    assert not shares("--model", MODEL, on_terminal=False)
    assert not shares("--model", MODEL, "--quiet")
