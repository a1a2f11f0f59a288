"""A small server that answers as Prometheus' HTTP API does, on a clock that the test moves."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

START = 1_700_000_040  # a whole minute


def failure(code, kind, text):
    return code, {"status": "error", "errorType": kind, "error": text}


def matrix(result, **more):
    return 200, {"status": "success", "data": {"resultType": "matrix", "result": result}, **more}


class MockServer(ThreadingHTTPServer):
    """`interfere(start, end)` may give an answer in place of the true one, or DROP."""

    DROP = object()

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.now = START
        self.series = []
        self.ranges = []
        self.points_sent = 0
        self.headers_seen = set()
        self.is_down = False
        self.interfere = lambda start, end: None
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def add(self, labels, value=lambda stamp: 1.0, since=0, until=float("inf"), metric="load"):
        self.series.append(({"__name__": metric, **labels}, value, since, until))

    def answer(self, path, form):
        if self.is_down:
            return self.DROP
        if path == "/api/v1/query":
            data = {"resultType": "scalar", "result": [self.now, str(self.now)]}
            return 200, {"status": "success", "data": data}
        start, end, step = (int(form[name]) for name in ("start", "end", "step"))
        self.ranges.append((start, end))
        if (end - start) / step > 11_000:
            return failure(400, "bad_data", "exceeded maximum resolution of 11,000 points")
        return self.interfere(start, end) or matrix(self.result(form["query"], start, end, step))

    def result(self, query, start, end, step):
        found = []
        for labels, value, since, until in self.series:
            stamps = [stamp for stamp in range(start, end + 1, step) if since <= stamp <= until]
            if stamps and labels["__name__"] in query.split(" or "):
                found.append({"metric": labels, "values": [[s, str(value(s))] for s in stamps]})
                self.points_sent += len(stamps)
        return found

    def handle_error(self, request, client_address):
        """A client that gave up waiting is no error."""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        self.server.headers_seen.add((self.headers["Authorization"], self.headers["X-Scope-OrgID"]))
        answer = self.server.answer(url.path, dict(parse_qsl(url.query)))
        if answer is MockServer.DROP:
            return
        code, body = answer
        self.send_response(code)
        if code == 302:
            self.send_header("Location", f"{self.server.url}/login")
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *_):
        pass
