"""The sizes past which a file is refused."""

from qlstm_tf.errors import InputError

VALUES = 200_000_000
COLUMNS = 10_000
LINE_LENGTH = 1_000_000
JSON_DOCUMENT_LENGTH = 200_000_000  # parsed, it takes over ten times as many bytes
UNPACKED_BYTES = 4_000_000_000
# Measurements never pack this well, so an archive that does is refused long before the limit.
PACKING_RATIO, PACKING_RATIO_FROM_BYTES = 200, 50_000_000


def check_shape(rows: int, columns: int) -> None:
    if columns > COLUMNS:
        raise InputError(f"the table has {columns:,} columns, and the limit is {COLUMNS:,}")
    if rows * columns > VALUES:
        raise InputError(f"the table is over the limit of {VALUES:,} values; split the file")


def check_document(length: int) -> None:
    if length > JSON_DOCUMENT_LENGTH:
        raise InputError(
            f"a JSON value or line is over the limit of {JSON_DOCUMENT_LENGTH:,} characters; "
            "split it, or write an object a line"
        )


def check_size(unpacked: int, packed: int | None = None) -> None:
    if unpacked > UNPACKED_BYTES:
        raise InputError(f"the content is over the limit of {UNPACKED_BYTES:,} bytes; split it")
    if packed and unpacked > max(PACKING_RATIO_FROM_BYTES, PACKING_RATIO * packed):
        raise InputError(
            f"the content unpacks to over {PACKING_RATIO} times its size, which is the limit; "
            "if you trust it, unpack it first"
        )
