"""What an export can be asked for, and what it answers."""

from dataclasses import dataclass
from pathlib import Path

from qlstm_tf.errors import InputError

FORMATS = ("savedmodel", "tflite")
# Relative, and absolute for numbers below 1.
TOLERANCE = 1e-3


class ExportError(InputError):
    """The model cannot be converted, or its export disagrees with Python. Nothing was written."""


@dataclass(frozen=True)
class ExportReport:
    """What was written, and how it compared with Python. It can be used as a path."""

    path: Path  # the bundle, the .tflite file, or the SavedModel's version folder
    format: str
    size: int  # bytes
    rows_checked: int
    largest_error: float  # of a score or a Keras output: relative, and absolute below 1
    flags_changed: float | None = None  # share of scored rows; None for a Keras model
    unquantized_size: int | None = None  # None unless the weights were quantised

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        size = f"{self.size / 1000:,.0f} KB"
        if self.unquantized_size is not None:
            size += f", {self.unquantized_size / 1000:,.0f} KB without quantisation"
        findings = [f"largest error {self.largest_error:.1e}"]
        if self.flags_changed is not None:
            findings.append(f"{self.flags_changed:.2%} of flags changed")
        return (
            f"Wrote {self.path} ({self.format}, {size}).\n"
            f"Checked against Python on {self.rows_checked:,} rows: {', '.join(findings)}."
        )


def check_options(folder: Path, format: str, quantize: bool) -> None:
    if format not in FORMATS:
        raise InputError(f"format must be 'savedmodel' or 'tflite'; got {format!r}")
    if quantize not in (True, False):
        raise InputError(f"quantize must be True or False; got {quantize!r}")
    if quantize and format != "tflite":
        raise InputError("quantize works only with the format 'tflite'")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and an export needs a folder")
