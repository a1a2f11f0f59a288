"""Results kept on disk, so that a benchmark resumes where it stopped."""

import json
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qlstm_tf._common._atomic import atomic_write


def cached(folder: Path, name: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Return the stored result, or compute and store it together with its `cpu_seconds`."""
    stem = re.sub(r"[^\w.-]+", "_", name)
    path = folder / f"{stem}.json"
    if not path.exists():
        started = time.process_time()
        result = compute() | {"cpu_seconds": time.process_time() - started}
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_write(path, text=True) as stream:
            json.dump(result, stream, default=lambda value: value.tolist())
        print(f"{stem}: {result['cpu_seconds']:.1f} s", file=sys.stderr)
    return dict(json.loads(path.read_text()))
