"""A RESP2 and RESP3 client. Simple strings read as str, bulk strings as bytes, and errors as
RespError values, which are returned rather than raised."""

from dataclasses import dataclass

from .connection import Connection


@dataclass(frozen=True)
class RespError:
    message: str


def encode_command(*words):
    parts = [b"*%d\r\n" % len(words)]
    for word in words:
        data = word if isinstance(word, bytes) else str(word).encode()
        parts.append(b"$%d\r\n%b\r\n" % (len(data), data))
    return b"".join(parts)


class RespClient(Connection):
    """One connection. For raw bytes, use send() and then read_reply()."""

    def __init__(self, address, password=None, timeout=30.0):
        super().__init__(address, timeout)
        if password:
            assert self.call("AUTH", password) == "OK"

    def call(self, *words):
        return self.pipeline([words])[0]

    def pipeline(self, commands):
        encoded = [encode_command(*words) for words in commands]
        return self.exchange(b"".join(encoded), lambda: [self.read_reply() for _ in encoded])

    def read_reply(self):
        line = self.read_line()
        kind, rest = chr(line[0]), line[1:].decode(errors="replace")
        if kind == "_" or (kind in "$*" and rest == "-1"):
            return None
        if kind in "$=":
            return self.read_exactly(int(rest) + 2)[:-2]
        if kind in "*~>":
            return [self.read_reply() for _ in range(int(rest))]
        if kind == "%":
            return dict((self.read_reply(), self.read_reply()) for _ in range(int(rest)))
        return {"+": str, "-": RespError, ":": int, ",": float, "#": "t".__eq__}[kind](rest)
