"""`qlstm export`: a model file as a SavedModel or a TFLite bundle."""

import argparse
from pathlib import Path

from qlstm_tf.cli._console import printable
from qlstm_tf.cli._options import Subparsers, add_reading_options
from qlstm_tf.cli._remembered import read_like, remembered_options
from qlstm_tf.cli._startup import import_tensorflow
from qlstm_tf.export._report import FORMATS, check_options


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "export",
        help="write a model for TensorFlow Serving or a TFLite gateway",
        description="Export the whole detector. Nothing is written unless it agrees with Python.",
    )
    parser.add_argument("model", metavar="MODEL", help="a file from 'qlstm fit'")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="DIR",
        help="the folder of the bundle, or the one that gets the SavedModel's next version",
    )
    parser.add_argument(
        "--format", choices=FORMATS, type=str.lower, default=FORMATS[0], help="default: %(default)s"
    )
    parser.add_argument(
        "--quantize", action="store_true", help="store large weights as 8-bit integers (tflite)"
    )
    parser.add_argument(
        "--check-rows", metavar="FILE", help="check on these readings, not on generated ones"
    )
    add_reading_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from qlstm_tf.detectors._model_file import read_model

    # Mistakes are reported before TensorFlow takes its seconds to load.
    check_options(Path(args.output), args.format, args.quantize)
    manifest, _ = read_model(args.model)
    rows = None
    if args.check_rows is not None:
        earlier = remembered_options(manifest)
        rows = read_like(args.check_rows, earlier, manifest.get("channels"), args)

    import_tensorflow(args)
    from qlstm_tf.detectors import load

    detector = load(args.model)
    report = detector.export(args.output, args.format, quantize=args.quantize, check_rows=rows)
    for line in str(report).splitlines():
        print(printable(line))
