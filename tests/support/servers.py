"""Servers on loopback."""

import json
import socket
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import httpx
import uvicorn

DROP = object()  # as an answer: close the connection without a word


@dataclass
class Call:
    path: str
    query: dict
    headers: dict
    body: bytes


@dataclass
class Fake:
    answer: object  # maps a Call to DROP, a body, (status, body) or (status, body, headers)
    url: str = ""
    calls: list = field(default_factory=list)


@contextmanager
def fake_server(answer):
    fake = Fake(answer)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address = urlsplit(self.path)
            length = int(self.headers.get("content-length", 0))
            body = self.rfile.read(length)
            if len(body) < length:
                return  # the sender was killed
            headers = {name.lower(): value for name, value in self.headers.items()}
            call = Call(address.path, dict(parse_qsl(address.query)), headers, body)
            fake.calls.append(call)
            reply = fake.answer(call)
            if reply is not DROP:
                with suppress(OSError):
                    self.send(*(reply if isinstance(reply, tuple) else (200, reply)))

        do_POST = do_GET

        def send(self, status, body, headers=None):
            text = body if isinstance(body, str | bytes) else json.dumps(body)
            content = text if isinstance(text, bytes) else text.encode()
            self.send_response(status)
            for name, value in {"content-length": len(content), **(headers or {})}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        fake.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield fake
        server.shutdown()


@contextmanager
def running(app):
    """A client of the application, served by uvicorn."""
    server = uvicorn.Server(uvicorn.Config(app, port=0, log_config=None))
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    eventually(lambda: server.started)
    port = server.servers[0].sockets[0].getsockname()[1]
    try:
        with local_client(port) as client:
            yield client
    finally:
        server.should_exit = True
        thread.join()


def local_client(port):
    # Plain HTTP needs no certificates, and loading them takes longer than many a test.
    return httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, verify=False)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(condition, seconds=120):
    """The condition's first true value. The limit only ends a test that would hang."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if value := condition():
                return value
        time.sleep(0.02)
    raise AssertionError(f"still false after {seconds} s")
