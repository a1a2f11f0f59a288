"""The `qlstm` command."""

from qlstm_tf.cli._main import main

__all__ = ["main"]
