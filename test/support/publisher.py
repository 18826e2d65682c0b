"""A mock of a data publisher's website, on loopback."""

import io
import tarfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


class Publisher:
    def __init__(self, tls=None):
        """`tls` is a server's SSLContext."""
        self.replies = {}
        self.requests = []
        site = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                site.requests.append(self)
                replies = site.replies.get(self.path) or site.replies.get(self.path.split("?")[0], [(404, {}, b"")])
                status, headers, body = replies.pop(0) if len(replies) > 1 else replies[0]
                self.send_response(status)
                for name, value in {"Content-Length": 99 if callable(body) else len(body), **headers}.items():
                    self.send_header(name, str(value))
                self.end_headers()
                body(self) if callable(body) else self.wfile.write(body)

            def do_POST(self):
                self.body = self.rfile.read(int(self.headers["Content-Length"]))
                self.do_GET()

            def log_message(self, *args):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._scheme = "https" if tls else "http"
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()

    def serve(self, path, *replies):
        """
        Serves the replies in order at `path`, repeats the last reply, and returns the URL.

        Each reply is a body or (status, headers, body). A path without a query string matches any query string.
        If a body is a function, it receives the request and writes the response body itself.
        """
        self.replies[path] = [reply if isinstance(reply, tuple) else (200, {}, reply) for reply in replies]
        return f"{self._scheme}://127.0.0.1:{self._server.server_port}{path}"


def tarred(files):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return content.getvalue()
