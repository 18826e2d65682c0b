"""Runs moto on loopback, behind a proxy that lets a test observe DynamoDB's writes and make them fail."""

import json
import os
import subprocess
import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace


@contextmanager
def fake_aws():
    """
    Yields the mock. A test can set `takes(requests)` to return how many requests of a batch DynamoDB processes, or
    None to reject the batch. `writes` lists the processed requests.
    """
    python = Path(os.environ["LAKE_TEST_AWS_TOOLS"], "bin/python")
    moto = subprocess.Popen([python, "-P", Path(__file__).with_name("moto_server.py")], stdout=subprocess.PIPE)
    port = int(moto.stdout.readline())
    aws = SimpleNamespace(takes=len, writes=[])
    lock = threading.Lock()

    class Proxy(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            unprocessed = {}
            with lock:
                if self.headers.get("X-Amz-Target", "").endswith("BatchWriteItem"):
                    ((table, requests),) = json.loads(body)["RequestItems"].items()
                    if (taken := aws.takes(requests)) is None:
                        return self.reply(400, [], b'{"__type": "AccessDeniedException", "message": "No."}')
                    aws.writes += requests[:taken]
                    body = json.dumps({"RequestItems": {table: requests[:taken]}})
                    unprocessed = {table: requests[taken:]} if requests[taken:] else {}
                upstream = HTTPConnection("127.0.0.1", port)
                headers = {
                    name: value for name, value in self.headers.items() if name not in ("Content-Length", "Expect")
                }
                upstream.request(self.command, self.path, body, headers)
                reply = upstream.getresponse()
                if unprocessed:
                    return self.reply(200, [], json.dumps({"UnprocessedItems": unprocessed}).encode())
                return self.reply(reply.status, reply.getheaders(), reply.read())

        do_GET = do_PUT = do_POST = do_HEAD = answer

        def reply(self, status, headers, body):
            self.send_response(status)
            for name, value in headers:
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *args):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        aws.url, aws.direct_url = (f"http://127.0.0.1:{number}" for number in (server.server_port, port))
        try:
            yield aws
        finally:
            server.shutdown()
            moto.kill()
            moto.wait()
