"""A stand-in for a Schema Registry, on loopback, with the two calls that a consumer makes."""

import base64
import io
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote, urlsplit

import fastavro


class MockRegistry(HTTPServer):
    def __init__(self, login=None, tls=None):
        """`login` is "user:password", and `tls` a server's SSLContext."""
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}"
        self.authorization = login and f"Basic {base64.b64encode(login.encode()).decode()}"
        self.entries, self.requests = {}, []
        self.faults = []
        """Replies, as (status, body), that come before the right ones."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def register(self, schema, subject=None, **more):
        """Returns the five bytes that records of this schema start with."""
        schema_id = len(self.entries) + 1
        entry = self.entries[f"/schemas/ids/{schema_id}"] = {"schema": json.dumps(schema), **more}
        if subject:
            self.entries[f"/subjects/{subject}/versions/1"] = entry
        return b"\0" + schema_id.to_bytes(4)


def avro(schema, record):
    encoded = io.BytesIO()
    fastavro.schemaless_writer(encoded, schema, record)
    return encoded.getvalue()


def record_schema(name, /, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, path = self.server, unquote(urlsplit(self.path).path)
        registry.requests.append(path)
        if registry.faults:
            status, body = registry.faults.pop(0)
        elif self.headers["Authorization"] != registry.authorization:
            status, body = 401, {"error_code": 401, "message": "Unauthorized"}
        elif path in registry.entries:
            status, body = 200, registry.entries[path]
        else:
            status, body = 404, {"error_code": 40403 if path.startswith("/schemas/ids/") else 404}
        encoded = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(encoded)))
        self.end_headers()
        self.wfile.write(encoded)

    def log_message(self, *_):
        pass
