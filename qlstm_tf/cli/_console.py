"""Messages for the person at the terminal."""

import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Spell out control characters, so that text from a file cannot steer the terminal."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], str(text))


def say(message: str) -> None:
    """Write one line to stderr. Progress that nobody can read is no reason to stop the work."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(printable(re.sub(r"\s*\n\s*", " ", message)), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say(f"qlstm: warning: {message}")


def columns(rows: Sequence[Sequence[str]], alignment: str) -> list[str]:
    """Line up rows of cells; `alignment` has a < or a > for each column."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map("{:{}{}}".format, row, alignment, widths)).rstrip() for row in cells]


def plain_warnings() -> Callable[..., None]:
    """Return a `warnings.showwarning` that gives each message once, as one line."""
    seen: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        meant_for_programmers = issubclass(category, (DeprecationWarning, FutureWarning))
        if not meant_for_programmers and str(message) not in seen:
            seen.add(str(message))
            warn(str(message))

    return show


def wants_bar(quiet: bool) -> bool:
    """A bar that redraws itself would only litter a log file."""
    return not quiet and sys.stderr is not None and sys.stderr.isatty()
