"""An API, two workers and their Redis as real processes, and the ways to hurt them."""

import signal
import subprocess
import time
from contextlib import ExitStack, suppress
from functools import partial

import redis

from pulsewarden.store import Limits
from pulsewarden.store.redis import layout
from tests.support.redis_servers import DURABLE, Cluster, SentinelService
from tests.support.service import PROGRAM, Service, clean_environment, wait_until

_ARCHIVE_AFTER_S = 30


class Fleet:
    """Each fault returns once the processes are all back, not once they have recovered."""

    def __init__(
        self, folder, rng, *, cluster=False, lease_s=2.0, stale_after_s=10.0, archive=False
    ):
        self._folder, self._rng, self.stale_after_s = folder, rng, stale_after_s
        self._kind = partial(Cluster, replicas=True) if cluster else SentinelService
        self._env = {
            "PULSEWARDEN_LEASE_S": str(lease_s),
            "PULSEWARDEN_STALE_AFTER_S": str(stale_after_s),
        }
        self.archive = folder / "archive"
        if archive:  # each worker then has an archiver, which dies with it
            self._env["PULSEWARDEN_ARCHIVE_URL"] = str(self.archive)
            self._env["PULSEWARDEN_ARCHIVE_AFTER_S"] = str(_ARCHIVE_AFTER_S)
        self.workers = []
        self.takeovers_s = []

    def __enter__(self):
        with ExitStack() as stack:
            self.redis = stack.enter_context(self._kind(self._folder / "redis", *DURABLE))
            self._env["PULSEWARDEN_REDIS_URL"] = self.redis.url
            stack.callback(self._end_workers)
            self.workers += self._start_worker(), self._start_worker()
            self.api = stack.enter_context(Service(self._folder, command="api", env=self._env))
            self._wait_for_both_workers()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def kill_worker(self):
        self._replace_worker(signal.SIGKILL)

    def stop_worker(self):
        assert self._replace_worker(signal.SIGTERM) == 0

    def pause_worker(self):
        """Until its lease has run out and the other has taken its shards."""
        paused, other = self._two_workers()
        paused.send_signal(signal.SIGSTOP)
        self._wait_for_takeover(other)
        paused.send_signal(signal.SIGCONT)

    def kill_api(self):
        self.api.kill()
        self.api.start()

    def long_outage(self):
        """Of the API, for longer than makes a bed silent."""
        self.api.kill()
        time.sleep(self.stale_after_s + 2)
        self.api.start()

    def kill_redis(self):
        server = self._rng.choice(self._primaries())
        server.kill()
        server.start()

    def lose_groups(self):
        for shard in range(Limits.shards):
            self._ask("XGROUP", "DESTROY", layout.shard_key(shard, "packets"), "workers")

    def flush_scripts(self):
        for server in self._primaries():
            server.client.script_flush()

    def cut_connections(self):
        self._rng.choice(self._primaries()).client.client_kill_filter(_type="normal", skipme=True)

    def dead_letters(self):
        keys = [layout.shard_key(shard, "dead") for shard in range(Limits.shards)]
        return sum(self._ask("XLEN", key) or 0 for key in keys)

    def beds_on(self, primary):
        beds = []
        for shard in range(Limits.shards):
            with suppress(redis.ResponseError):  # another primary's
                beds += primary.client.zrange(layout.shard_key(shard, "arrivals"), 0, -1)
        return [bed.decode() for bed in beds]

    def _primaries(self):
        return [primary for primary, _ in self.redis.pairs]

    def _ask(self, *command):
        """The answer of the primary that has the key."""
        for server in self._primaries():
            with suppress(redis.ResponseError):
                return server.client.execute_command(*command)
        return None

    def _start_worker(self):
        with (self._folder / "workers.log").open("ab") as log:
            return subprocess.Popen(
                [*PROGRAM, "worker"], env=clean_environment(**self._env), stdout=log, stderr=log
            )

    def _end_workers(self):
        for worker in self.workers:
            worker.kill()
            worker.wait()

    def _owners(self):
        """The process id of each shard's holder."""
        for worker in self.workers:
            assert worker.poll() is None, (self._folder / "workers.log").read_text()[-3000:]
        names = (self._ask("HGET", layout.shard_key(n), "owner") for n in range(Limits.shards))
        return {name and int(name.split(b"-")[-2]) for name in names}

    def _wait_for_both_workers(self):
        wait_until(lambda: self._owners() == {w.pid for w in self.workers}, "two workers")

    def _two_workers(self):
        self._wait_for_both_workers()
        return self._rng.sample(self.workers, 2)

    def _wait_for_takeover(self, heir):
        started = time.monotonic()
        wait_until(lambda: self._owners() == {heir.pid}, "the takeover")
        return time.monotonic() - started

    def _replace_worker(self, sent):
        leaving, other = self._two_workers()
        self.workers.remove(leaving)
        leaving.send_signal(sent)
        status = leaving.wait()
        waited_s = self._wait_for_takeover(other)
        if sent == signal.SIGKILL:
            self.takeovers_s.append(waited_s)
        self.workers.append(self._start_worker())
        return status
