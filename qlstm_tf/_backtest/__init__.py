"""Testing a detector without labels: how often it pages, and how small a fault it would tell."""

from qlstm_tf._backtest._outcome import Backtest
from qlstm_tf._backtest._run import backtest

__all__ = ["Backtest", "backtest"]
