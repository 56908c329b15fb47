import random
from functools import partial

import pytest
from dask.task_spec import TaskRef
from hypothesis import given
from hypothesis import strategies as st

from pipeline.execute import threaded, windows
from pipeline.execute.executor import Mishap, Node
from pipeline.execute.threaded import PlainThreads, ThreadExecutor


class Flaky:
    """Ends one task at a time, in a random order; errors pass along edges, as in Dask."""

    workers = window = 2

    def __init__(self, seed, mishaps):
        self.rng, self.mishaps = random.Random(seed), mishaps
        self.held, self.outcomes, self.most = {}, {}, 0

    def advance(self, batch, ended):
        self.held |= {each.node.key: each for each in batch}
        self.most = max(self.most, len(self.held))
        ready = [key for key, each in self.held.items() if not set(each.awaited) & set(self.held)]
        task = self.held.pop(self.rng.choice(ready))
        key, awaited = task.node.key, {key: self.outcomes[key] for key in task.awaited}
        if self.mishaps.get(key):
            self._fail(key, self.mishaps[key].pop(), ended)
        else:
            self.outcomes[key] = task.as_task(key, TaskRef)(awaited)
            ended(key, self.outcomes[key])

    def _fail(self, key, mishap, ended):
        ended(key, mishap)
        for other, task in list(self.held.items()):
            if key in task.awaited and self.held.pop(other, None):
                self._fail(other, mishap, ended)

    def cancel(self):
        self.held.clear()


def weighted(number, *inputs):
    return (number + sum(place * x for place, x in enumerate(inputs, 2))) % 1009


def random_graph(seed, size, found):
    rng, expected, nodes = random.Random(seed), {}, []
    for number in range(size):
        key, needs = str(number), tuple(rng.sample(sorted(expected), min(number, rng.randrange(4))))
        expected[key] = weighted(number, *map(expected.get, needs))
        nodes.append(Node(key, partial(weighted, number), needs, partial(found.__setitem__, key)))
    return nodes, expected


@given(st.integers(0, 10**6), st.sets(st.integers(0, 39)))
def test_any_graph_gives_its_values_through_any_mishaps(seed, unlucky):
    found = {}
    nodes, expected = random_graph(seed, 40, found)
    windows.run_graph(
        nodes, Flaky(seed, {str(k): [Mishap(OSError())] * windows.RETRIES for k in unlucky})
    )
    assert found == expected


@pytest.mark.parametrize("window", [2, 60])
@pytest.mark.parametrize("threads", [ThreadExecutor, PlainThreads])
def test_threads_carry_results_within_and_between_windows(monkeypatch, threads, window):
    monkeypatch.setattr(threaded, "WINDOW", window)
    monkeypatch.setattr(windows, "LEAST_WAITING", 1)
    found = {}
    nodes, expected = random_graph(0, 60, found)
    windows.run_graph(nodes, threads(2))
    assert found == expected


@pytest.mark.parametrize(
    ("files", "most"),
    [
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu.cfs_quota_us": "250000", "cpu.cfs_period_us": "100000"}, 3),
        ({"cpu.cfs_quota_us": "-1", "cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_a_container_s_quota_limits_the_cores(monkeypatch, files, most):
    def read_text(path):
        if path.name not in files | {"cgroup": ""}:
            raise FileNotFoundError
        return files.get(path.name, "0::/") + "\n"

    with monkeypatch.context() as patched:
        patched.setattr(threaded.Path, "read_text", read_text)
        patched.setattr(threaded.os, "sched_getaffinity", lambda _: range(8), raising=False)
        cores = threaded.available_cores.__wrapped__()
    assert cores == most


def test_the_window_is_bounded_even_for_a_chain():
    executor = Flaky(0, {})
    chain = (Node(str(k), partial(weighted, k), (str(k - 1),) if k else ()) for k in range(600))
    windows.run_graph(chain, executor)
    assert 2 < executor.most < 300


def test_an_error_that_keeps_coming_back_is_raised():
    with pytest.raises(OSError, match="no luck"):
        windows.run_graph([Node("a", int)], Flaky(0, {"a": [Mishap(OSError("no luck"))] * 9}))
