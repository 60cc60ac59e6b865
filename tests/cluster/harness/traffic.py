"""A steady load in the background."""

import threading

from .resp_client import RespError


class Traffic:
    """While it is entered, a client sends these commands as one pipeline, again and again."""

    def __init__(self, cluster, commands, pause=0.01, balancer=0):
        self._client = cluster.resp(balancer)
        self._commands, self._pause = commands, pause
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._errors = []
        self.rounds = 0

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, error_type, *_):
        self._stopping.set()
        self._thread.join()
        assert error_type or not self._errors, self._errors[:3]

    def _run(self):
        try:
            while not self._stopping.wait(self._pause):
                replies = self._client.pipeline(self._commands)
                self._errors += [reply for reply in replies if isinstance(reply, RespError)]
                self.rounds += 1
        except OSError as error:
            self._errors.append(error)
