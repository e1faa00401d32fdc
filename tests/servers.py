"""Real server processes on free loopback ports."""

import contextlib
import json
import os
import signal
import socket
import tempfile
import time
import urllib.request
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

from howfar_server.child import ChildServer
from howfar_server.settings import Settings

_DEFAULTS = {"listen": "127.0.0.1:0", "metrics": "127.0.0.1:0", "workers": 1, "drain_seconds": 0}
_DEFAULTS["public_grpc"] = bool(os.environ.get("HOWFAR_PUBLIC_GRPC"))  # `make test-public-grpc`


def eventually(condition, seconds=60, pause=0.05):
    """The first true value of `condition()`. The limit is only there to end a test that would hang."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
    return value


def free_addresses(count):
    with contextlib.ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]


def freeze(pid):
    """Return once every thread has stopped. Until then, it may still answer a call or take a later signal."""

    def has_stopped():
        with contextlib.suppress(psutil.NoSuchProcess):  # a thread that has just ended
            return all(
                psutil.Process(each.id).status() == psutil.STATUS_STOPPED for each in process.threads()
            )

    process = psutil.Process(pid)
    os.kill(pid, signal.SIGSTOP)
    eventually(has_stopped, pause=0.001)


class RunningServer(ChildServer):
    """A server, with its log, metrics and processes in view."""

    def __init__(self, settings, log):
        self.root = settings.root
        self.log_path = Path(log.name)
        super().__init__(settings, log=log)

    def events(self, event=None, **fields):
        """The log's events so far, or those with this name and these fields."""
        lines = self.log_path.read_text().split("\n")[:-1]
        wanted = {**({"event": event} if event else {}), **fields}
        events = [json.loads(line) for line in lines if line.startswith("{")]
        return [each for each in events if wanted.items() <= each.items()]

    def scrape(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.metrics}/metrics", timeout=30) as response:
            return response.read().decode()

    def samples(self, name, **labels):
        families = text_string_to_metric_families(self.scrape())
        samples = (sample for family in families for sample in family.samples)
        return [each for each in samples if each.name == name and labels.items() <= each.labels.items()]

    def metric(self, name, **labels):
        """The sum of the series with this name and these labels."""
        return sum(sample.value for sample in self.samples(name, **labels))

    def worker_pids(self):
        return self._children("howfar_server.worker")

    def builder_pid(self):
        """Of the one build that has just started. A new process shows its command only once it has run."""
        (pid,) = eventually(lambda: self._children("howfar_server.builder"), pause=0.001)
        return pid

    def updater_pids(self):
        return self._children("howfar_server.updater")

    def _children(self, module):
        pids = []
        for child in psutil.Process(self.pid).children():
            with contextlib.suppress(psutil.Error):
                pids += [child.pid] * (module in child.cmdline())
        return pids


@contextlib.contextmanager
def running_server(root, **settings):
    """A server of `root`, with one worker unless told otherwise. The keywords are those of Settings."""
    settings = Settings(root=root, **{**_DEFAULTS, **settings})
    with tempfile.NamedTemporaryFile("ab", suffix=".log") as log:
        try:
            with RunningServer(settings, log) as server:
                yield server
        finally:
            print(Path(log.name).read_text()[-10_000:])  # pytest shows it beside a failure
