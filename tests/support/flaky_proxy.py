"""A proxy on loopback that makes the server behind it fail on demand."""

import http.client
import socket
import threading
import time
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

CODES = {403: "SignatureDoesNotMatch", 429: "SlowDown", 500: "InternalError", 503: "SlowDown"}


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def _answer(self, status, headers, body):
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def _serve(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = self.server.fault_for(f"{self.command} {self.path}")
        if fault == "drop":
            self.connection.shutdown(socket.SHUT_RDWR)
        elif fault == "hang":
            self.server.mended.wait()
        elif fault in CODES:  # S3 quotes the request in its errors, credentials included
            quoted = " ".join(self.headers.values())
            page = f"<Error><Code>{CODES[fault]}</Code><Request>{quoted}</Request></Error>".encode()
            self._answer(fault, [("Content-Length", len(page))], page)
        else:
            with closing(http.client.HTTPConnection(*self.server.target)) as target:
                target.request(self.command, self.path, body, dict(self.headers))
                answer = target.getresponse()
                content = answer.read()
            kept = len(content) // 2 if fault == "cut" else None
            self._answer(answer.status, answer.getheaders(), content[:kept])

    def do_GET(self):
        with suppress(ConnectionError):  # the client has given up
            self._serve()

    do_HEAD = do_PUT = do_POST = do_DELETE = do_GET


class FlakyProxy(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target = target
        self.endpoint = "http://{}:{}".format(*self.server_address)
        self.mended = threading.Event()
        self.mended.set()
        self.failed = []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def fault_for(self, request):
        if self.mended.is_set() or self._only not in request:
            return None
        self._began = self._began or time.monotonic()
        if time.monotonic() - self._began > self._seconds:
            return None
        self.failed.append(request)
        return self._fault

    @contextmanager
    def failing(self, fault, seconds=float("inf"), only=""):
        """Fail the requests that hold `only`, for `seconds` from the first of them.

        `fault` is a status, "drop", "hang", or "cut" for half an answer.
        """
        self._fault, self._seconds, self._only, self._began = fault, seconds, only, None
        self.failed = []
        self.mended.clear()
        try:
            yield
        finally:
            self.mended.set()
