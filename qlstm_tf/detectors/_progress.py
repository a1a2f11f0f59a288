"""The progress bar of `fit`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm


@contextmanager
def progress_bar(name: str, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work that is done."""
    layout = "{desc} {percentage:3.0f}%|{bar:30}| {elapsed}"
    with tqdm(desc=f"fitting {name}", total=100, disable=not shown, bar_format=layout) as bar:

        def advance(share: float) -> None:
            bar.update(max(0, int(100 * min(share, 1)) - bar.n))

        yield advance
        advance(1)
