"""Builders that return the three papers' networks as compiled Keras models."""

from qlstm_tf.models._dqr_ad import build_dqr_ad
from qlstm_tf.models._qae import build_qae
from qlstm_tf.models._qlstm import build_qlstm

__all__ = ["build_dqr_ad", "build_qae", "build_qlstm"]
