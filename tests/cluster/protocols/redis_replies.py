"""Replies with their exact types, and what two servers are free to differ in."""

from harness import RespClient

from redis_commands import AT_RANDOM, ORDERED_IF_PACKED, UNORDERED

QUEUED = "+", b"QUEUED"


class TypedClient(RespClient):
    """Each reply is (its first character, its bytes or elements)."""

    def read_reply(self):
        line = self.read_line()
        kind, rest = chr(line[0]), bytes(line[1:])
        if rest == b"-1" and kind in "$*":
            return kind + "nil", b""
        if kind in "$=":
            return kind, bytes(self.read_exactly(int(rest) + 2)[:-2])
        if kind in "*~%":
            return kind, [self.read_reply() for _ in range(int(rest) * (1 + (kind == "%")))]
        return kind, rest


def shape(reply):
    kind, content = reply
    if isinstance(content, list):
        return kind, [shape(each) for each in content]
    return reply if kind == "-" else kind


def in_any_order(reply, width):
    kind, content = reply
    if not isinstance(content, list):
        return reply
    return kind, sorted(content[at:at + width] for at in range(0, len(content), width))


def without_signed_zero(reply):
    kind, content = reply
    if isinstance(content, list):
        return kind, [without_signed_zero(each) for each in content]
    return (kind, b"0") if content == b"-0" else reply


def settle_page(name, reply, is_packed):
    if reply[0] != "*":
        return reply
    cursor, (kind, found) = reply[1]
    if name == "ZSCAN":  # Redis spells a large score in two ways
        found = [float(each[1]) if at % 2 else each for at, each in enumerate(found)]
    width = 2 if name in ("HSCAN", "ZSCAN") else 1
    return cursor, (kind, found) if is_packed else in_any_order((kind, found), width)


def settle(words, reply, is_packed):
    name = words[5] if words[0] == "EVAL" else words[0]
    if name in AT_RANDOM or name in ("MEMORY", "OBJECT"):
        return shape(reply)
    if name == "HELLO":
        return reply[0]
    if name.endswith("SCAN"):
        return settle_page(name, reply, is_packed and name != "SCAN")
    if name in UNORDERED or (name in ORDERED_IF_PACKED and not is_packed):
        return in_any_order(reply, 2 if name == "HGETALL" else 1)
    return without_signed_zero(reply) if name.startswith("Z") else reply


def differences(commands, ours, theirs):
    """Yields (command, our reply, Redis's) for each that differs."""
    queued, is_packed = [], False
    for words, got, wanted in zip(commands, ours, theirs):
        if words == ("MULTI",):
            queued = []
        if wanted == QUEUED:
            queued.append(words)
        if words == ("EXEC",) and got[0] == wanted[0] == "*" and len(got[1]) == len(wanted[1]):
            yield from differences(queued, got[1], wanted[1])
        elif settle(words, got, is_packed) != settle(words, wanted, is_packed):
            yield words, got, wanted
        is_packed = wanted in (("$", b"listpack"), ("$", b"intset"))
