"""A client for a detector behind TensorFlow Serving's REST API. Needs only the standard library.

As a script it reads rows of comma-separated numbers on stdin and prints a JSON line for each.
"""

import argparse
import json
import math
import sys
from collections.abc import Sequence
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

DEFAULT_URL = "http://localhost:8501/v1/models/detector"
Row = Sequence[float | None]


class ServingError(RuntimeError):
    """Serving refused a request; the message is its own."""


class Client:
    """Scores one series. `url` may end in `/versions/N`, to stay on one version."""

    def __init__(self, url: str = DEFAULT_URL, timeout: float = 30) -> None:
        self._url, self._timeout = url.rstrip("/"), timeout
        # Serving keeps nothing between requests. Store this list to carry on later.
        self.state: list[float] | None = None

    def score(self, rows: Sequence[Row], times: Row | None = None) -> dict[str, list[Any]]:
        """Score a whole series from a blank state; each output has an entry for each row.

        `times` are the rows' seconds since 1970.
        """
        inputs = {"values": [_numbers(row) for row in rows]}
        if times is None:
            return self._predict("serving_default", inputs)
        return self._predict("timed_score", {**inputs, "time": _numbers(times)})

    def update(self, row: Row, time: float | None = None) -> dict[str, Any]:
        """Score the next row of the series, which was measured `time` seconds after 1970."""
        inputs = {"values": _numbers(row), "state": self.state or [0.0] * self._state_size()}
        if time is None:
            reading = self._predict("step", inputs)
        else:
            reading = self._predict("timed_step", {**inputs, "time": float(time)})
        self.state = reading.pop("state")
        return reading

    def _state_size(self) -> int:
        signatures = self._request("/metadata")["metadata"]["signature_def"]["signature_def"]
        return int(signatures["step"]["inputs"]["state"]["tensor_shape"]["dim"][1]["size"])

    def _predict(self, signature: str, instance: dict[str, Any]) -> dict[str, Any]:
        body = {"signature_name": signature, "instances": [instance]}
        return dict(self._request(":predict", body)["predictions"][0])

    def _request(self, suffix: str, body: dict[str, Any] | None = None) -> Any:
        # Serving's JSON has the tokens NaN and Infinity, as Python's does.
        data = None if body is None else json.dumps(body).encode()
        request = Request(self._url + suffix, data, {"Content-Type": "application/json"})
        try:
            with urlopen(request, timeout=self._timeout) as response:
                return json.load(response)
        except HTTPError as error:
            raise ServingError(error.read().decode(errors="replace").strip()) from None


def _numbers(row: Row) -> list[float]:
    return [math.nan if cell is None else float(cell) for cell in row]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default=DEFAULT_URL, help="default: %(default)s")
    parser.add_argument(
        "--timed", action="store_true", help="each line starts with its seconds since 1970"
    )
    args = parser.parse_args()
    client = Client(args.url)
    for number, line in enumerate(sys.stdin, 1):
        if not line.strip():
            continue
        try:
            row = [float(cell) if cell.strip() else None for cell in line.split(",")]
        except ValueError as error:
            print(f"line {number} skipped: {error}", file=sys.stderr)
            continue
        time = row.pop(0) if args.timed else None
        try:
            print(json.dumps(client.update(row, time)), flush=True)
        except (ServingError, OSError) as error:
            print(f"{args.url}: {error}", file=sys.stderr)
            return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
