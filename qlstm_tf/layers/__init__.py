"""Keras layers."""

from qlstm_tf.layers._mc_dropout import MCDropout
from qlstm_tf.layers._pef import PEF
from qlstm_tf.layers._pef_lstm import PEFLSTM
from qlstm_tf.layers._pef_lstm_cell import PEFLSTMCell
from qlstm_tf.layers._quantile_head import QuantileHead

__all__ = ["PEF", "PEFLSTM", "MCDropout", "PEFLSTMCell", "QuantileHead"]
