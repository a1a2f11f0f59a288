"""The progress bar of fitting and scoring."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_SECONDS_BETWEEN_DRAWS = 0.1


@contextmanager
def progress_bar(title: str, shown: bool, wait: float = 0) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work that is done.

    Work that takes less than `wait` seconds draws nothing.
    """
    with tqdm(
        desc=title,
        total=100,
        disable=not shown,
        bar_format="{desc} {percentage:3.0f}%|{bar:30}| {elapsed}",
        delay=wait,
        mininterval=_SECONDS_BETWEEN_DRAWS,
        miniters=1,
    ) as bar:

        def advance(share: float) -> None:
            bar.update(max(0, int(100 * min(share, 1)) - bar.n))

        yield advance
        advance(1)
