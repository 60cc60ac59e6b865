"""Compares an OpenAPI 3.0 document with a C route table, and with real replies."""

import re
from urllib.parse import urlsplit

import jsonschema

from harness import fetch

# OpenAPI has no place for WebDAV's methods but its extensions.
METHODS = ("get", "head", "put", "post", "delete", "x-propfind", "x-mkcol")

DESCRIBED_HEADERS = {"etag", "ringcache-ttl", "retry-after", "ringcache-fill", "content-range"}


def read_route_table(source):
    """{(method, path): (query parameters, whether it is open to all)}, less the internal routes."""
    routes = {}
    rows = re.findall(r'\{(METHOD_[A-Z_| ]+), "(.*?)", (HTTP_\w+)(.*?)\},', source, re.S)
    for methods, path, level, rest in rows:
        query = set("".join(re.findall(r'\.query = "(.*?)"', rest)).split())
        for method in re.findall(r"METHOD_(\w+)", methods):
            if not path.startswith("/internal/"):
                routes[method.lower(), path.replace("...", "")] = (query, level == "HTTP_OPEN")
    return routes


def _inline(value, document):
    """Replaces each $ref by its target, and OpenAPI's `nullable` by JSON Schema's form of it."""
    if isinstance(value, list):
        return [_inline(item, document) for item in value]
    if not isinstance(value, dict):
        return value
    if "$ref" in value:
        _, components, kind, name = value["$ref"].split("/")
        return _inline(document[components][kind][name], document)
    result = {key: _inline(item, document) for key, item in value.items()}
    if result.get("nullable"):
        result["type"] = [result["type"], "null"]
    return result


def _closed(schema):
    """The same schema, but refusing fields that it does not describe."""
    schema = dict(schema)
    if "items" in schema:
        schema["items"] = _closed(schema["items"])
    if "properties" in schema:
        schema["properties"] = {name: _closed(part) for name, part in schema["properties"].items()}
        schema["additionalProperties"] = False
    return schema


class Api:
    """A program's API. Every reply to call() must be as its own document says."""

    def __init__(self, url, credential):
        self.url, self.credential = url, credential
        document = fetch("GET", url + "/openapi.json", bearer=credential).expect(200).json()
        assert document["openapi"].startswith("3.0.")
        self.operations = {
            (method.removeprefix("x-"), path): {
                **item[method],
                "parameters": item.get("parameters", []) + item[method].get("parameters", []),
            }
            for path, item in _inline(document["paths"], document).items()
            for method in METHODS if method in item
        }
        self.succeeded = set()

    def routes(self):
        """In the form of read_route_table(), where GET stands for HEAD too."""
        def names(operation, place):
            return {entry["name"] for entry in operation["parameters"] if entry["in"] == place}

        for (_, path), operation in self.operations.items():
            assert names(operation, "path") == set(re.findall(r"\{(\w+)\}", path))
        return {
            route: (names(operation, "query"), operation.get("security") == [])
            for route, operation in self.operations.items() if route[0] != "head"
        }

    def call(self, method, target, status, body=b"", headers=None):
        response = fetch(method, self.url + target, body, headers, bearer=self.credential)
        self.check(method, target, response.expect(status))
        return response

    def check(self, method, target, response):
        route, = (
            (known, path) for known, path in self.operations
            if known == method.lower()
            and re.fullmatch(re.sub(r"\{\w+\}", ".+", path), urlsplit(target).path)
        )
        responses = self.operations[route]["responses"]
        assert str(response.status) in responses, f"{route} does not list {response}"
        described = responses[str(response.status)]
        headers = {name.lower() for name in described.get("headers", {})}
        assert DESCRIBED_HEADERS & set(response.headers) <= headers
        if response.body:
            kind = response.headers["content-type"].split(";")[0]
            is_json = kind == "application/json"
            value = response.json() if is_json else response.body.decode("latin-1")
            schema = _closed(described["content"][kind]["schema"])
            jsonschema.Draft4Validator(schema).validate(value)
        else:
            assert method == "HEAD" or "content" not in described
        if response.status < 300:
            self.succeeded.add(route)
