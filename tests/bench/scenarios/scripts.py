"""Lua scripts, called by name as libraries call them."""

import load
import services
from harness import RespClient
from scenarios.throughput import compare

# Each run finds the lock taken and releases it, or finds it free and takes it for the next.
LOCK = ("if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end "
        "redis.call('set', KEYS[1], ARGV[1], 'px', 60000) return 0")
RELEASE = ("if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end "
           "return 0")
LIMITER = ("local count = redis.call('incr', KEYS[1]) "
           "if count == 1 then redis.call('expire', KEYS[1], 60) end "
           "return count <= tonumber(ARGV[1]) and 1 or 0")


def rates(session, report):
    """pipelined scripts that release a lock and limit a rate, against one Redis with no proxy"""
    with session.sandbox() as sandbox:
        contenders = services.ringcache(sandbox), services.redis(sandbox)
        for title, body, words in (
            ("Releasing and taking a lock", LOCK, "lock:__rand_int__ token"),
            ("Releasing another's lock", RELEASE, "lock:__rand_int__ other"),
            ("A rate limiter", LIMITER, "rate:__rand_int__ 100"),
        ):
            for service in contenders:
                with RespClient(service.redis) as client:
                    name = client.call("SCRIPT", "LOAD", body).decode()
            command = f"EVALSHA {name} 1 {words}"
            compare(session, report, f"{title}, pipeline 16", contenders,
                    lambda to: load.redis_benchmark(sandbox, to, command, 16, session.seconds),
                    {contenders[1].name: {"rate": {"at_least": 0.8}}}, charted=False)
