"""Faults drawn at random, which overlap."""

import random
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

_AT_ONCE = 2
# Some are longer than a lease.
_SHORTEST_S, _LONGEST_S = 0.5, 6


class Chaos:
    """While it is entered, services break and come back. On leaving, all run again."""

    def __init__(self, cluster, seed, calm_s):
        self._cluster, self._seed, self._calm_s = cluster, seed, calm_s
        self._stop, self._lock, self._broken = threading.Event(), threading.Lock(), set()
        self.counts, self.overlaps = Counter(), 0

    def __enter__(self):
        self._pool = ThreadPoolExecutor(_AT_ONCE)
        self._lanes = [self._pool.submit(self._run, lane) for lane in range(_AT_ONCE)]
        return self

    def __exit__(self, *error):
        self._stop.set()
        self._pool.shutdown()
        for lane in self._lanes:
            lane.result()

    def _run(self, lane):
        draw = random.Random(f"{self._seed}/faults/{lane}")
        # The first of each lane come together, so that even a short run has an overlap.
        calm_s = self._calm_s / 4
        while not self._stop.wait(calm_s):
            name = draw.choice(["postgres", "postgres", *self._cluster.containers])
            ways = ("crashed", "stopped") if name == "postgres" else ("killed", "frozen")
            how, length_s = draw.choice(ways), draw.uniform(_SHORTEST_S, _LONGEST_S)
            with self._lock:
                if name in self._broken:
                    calm_s = 0
                    continue
                self.overlaps += bool(self._broken)
                self._broken.add(name)
                self.counts[f"{name.partition('.')[0]} {how}"] += 1
            self._note(f"{name} is {how} for {length_s:.1f} s")
            self._break(name, how, length_s)
            self._note(f"{name} is back")
            self._broken.remove(name)
            calm_s = draw.uniform(0, 2 * self._calm_s)

    def _break(self, name, how, length_s):
        container = self._cluster.containers[name]
        assert container.process.poll() is None, f"{name} has ended by itself"
        if how == "frozen":
            container.signal_all(signal.SIGSTOP)
            time.sleep(length_s)
            container.signal_all(signal.SIGCONT)
            return
        if how == "killed":
            container.kill()
        else:
            container.stop(signal.SIGQUIT if how == "crashed" else signal.SIGINT)
        time.sleep(length_s)
        self._cluster.restart(name)

    def _note(self, text):
        with (self._cluster.folder / "faults.log").open("a") as log:
            print(time.strftime("%FT%TZ", time.gmtime()), text, file=log)
