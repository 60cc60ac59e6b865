"""An HTTP/1.1 client that does nothing unasked: no redirect, no retry, no proxy."""

import json
from dataclasses import dataclass
from urllib.parse import quote, urlsplit

from .connection import Connection


@dataclass(repr=False)
class Response:
    status: int
    headers: dict  # by lower-case name
    body: bytes

    def __repr__(self):
        return f"<{self.status} {self.body[:300]!r}>"

    @property
    def text(self):
        return self.body.decode()

    @property
    def etag(self):
        return self.headers.get("etag")

    def json(self):
        return json.loads(self.body)

    def expect(self, *statuses):
        __tracebackhide__ = True
        assert self.status in statuses
        return self


def key_path(key, collection="keys"):
    return f"/v1/{collection}/{quote(key, safe='')}"


def encode_request(method, target, body=b"", headers=None):
    body = body.encode() if isinstance(body, str) else body
    fields = {"Host": "localhost", **(headers or {})}
    if body or method in ("PUT", "POST"):
        fields.setdefault("Content-Length", len(body))
    lines = "".join(f"{name}: {value}\r\n" for name, value in fields.items() if value is not None)
    return f"{method} {target} HTTP/1.1\r\n{lines}\r\n".encode("latin-1") + body


class HttpClient(Connection):
    """One keep-alive connection. For raw bytes, use send() and then read_response()."""

    def __init__(self, url, bearer=None, timeout=30.0):
        super().__init__(url, timeout)
        self._headers = {"Host": self.authority, "Authorization": bearer and f"Bearer {bearer}"}

    def encode(self, method, target, body=b"", headers=None):
        """A header whose value is None is left out."""
        return encode_request(method, target, body, {**self._headers, **(headers or {})})

    def request(self, method, target, body=b"", headers=None):
        return self.pipeline([(method, target, body, headers)])[0]

    def pipeline(self, requests):
        """`requests` holds tuples of request()'s arguments. Returns their responses."""
        requests = list(requests)
        return self.exchange(
            b"".join(self.encode(*request) for request in requests),
            lambda: [self.read_response(request[0]) for request in requests],
        )

    def get(self, key, headers=None):
        return self.request("GET", key_path(key), headers=headers)

    def put(self, key, value, headers=None, ttl=None):
        return self.request("PUT", key_path(key) + (f"?ttl={ttl}" if ttl else ""), value, headers)

    def delete(self, key, headers=None):
        return self.request("DELETE", key_path(key), headers=headers)

    def read_head(self):
        """The next response, without its body."""
        status = int(self.read_line().split()[1])
        headers = {}
        while line := self.read_line():
            name, _, value = line.decode("latin-1").partition(":")
            headers[name.lower()] = value.strip()
        return Response(status, headers, b"")

    def read_response(self, method="GET"):
        response = self.read_head()
        if method == "HEAD" or response.status < 200 or response.status in (204, 304):
            return response
        if "content-length" in response.headers:
            response.body = self.read_exactly(int(response.headers["content-length"]))
        elif response.headers.get("transfer-encoding") == "chunked":
            response.body = b"".join(iter(self.read_chunk, b""))
        else:
            response.body = self.read_to_end()
        return response

    def read_chunk(self):
        return self.read_exactly(int(self.read_line(), 16) + 2)[:-2]


def fetch(method, url, body=b"", headers=None, **options):
    """One request, on a connection of its own."""
    target = url.split(urlsplit(url).netloc, 1)[1] or "/"
    with HttpClient(url, **options) as client:
        return client.request(method, target, body, headers)
