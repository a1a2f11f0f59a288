"""Builders that return quantile networks as compiled Keras models."""

from qlstm_tf.models._dqr_ad import build_dqr_ad
from qlstm_tf.models._masked_qae import build_masked_qae
from qlstm_tf.models._qae import build_qae
from qlstm_tf.models._qlstm import build_qlstm

__all__ = ["build_dqr_ad", "build_masked_qae", "build_qae", "build_qlstm"]
