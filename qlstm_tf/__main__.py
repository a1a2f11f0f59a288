"""Lets `python -m qlstm_tf` stand in for the `qlstm` command."""

import sys

from qlstm_tf.cli import main

if __name__ == "__main__":
    sys.exit(main())
