"""Runs a call in a child process, which is killed if the call passes its time limit.

Nothing else stops compiled code and LAPACK safely: an exception raised from a signal handler can
crash the process inside a solver. A child takes a second or two to start, so idle ones are kept.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

import cloudpickle

from pipeline.execute.calls import Clock
from pipeline.execute.stopping import checkpoint
from ruinkernels.compiled.jit import compile_once_per_machine, watch_compiler
from ruinkernels.plugins.faults import explained

POLL_SECONDS = 0.1
IDLE_SECONDS = 20.0  # after which a child leaves; from half of this on it is not used again
# A child leaves signals to its parent, and finds its modules where the parent does.
_START = f"""
import signal, sys
for name in {{"SIGINT", "SIGTERM", "SIGHUP"}} & set(dir(signal)):
    signal.signal(getattr(signal, name), signal.SIG_IGN)
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve()
"""
# The results of BLAS depend on its number of threads.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "MKL", "OMP")}
PAUSED, RETURNED, RAISED, ENDED = range(4)  # the kinds of message from a child

Result = TypeVar("Result")


class TimeLimit(Exception):
    """A call was stopped, since its time was up."""


class CallFailed(Exception):
    """A call raised an error in its child process, or killed it. The text says which."""


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _receive_all(pipe: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    """Put each message from the pipe on the queue, until its other end closes."""
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))


def serve() -> None:
    """Answer the parent's calls. This is a child's whole life, and it ends with the parent's."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing printed enters the replies
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        _receive_all(sys.stdin.buffer, requests)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    compile_once_per_machine()
    shared = None
    with suppress(queue.Empty, OSError):
        while True:
            new_shared, request = requests.get(timeout=IDLE_SECONDS)
            try:
                function, arguments = pickle.loads(request)
                if new_shared:
                    shared = pickle.loads(new_shared)
                # Only now, so that it hears a plug-in's Numba too.
                watch_compiler(lambda is_compiling: _send(replies, (PAUSED, is_compiling)))
                _send(replies, (PAUSED, False))
                reply = RETURNED, cloudpickle.dumps(function(shared, *arguments))
            except Exception as error:
                reply = RAISED, explained(error).encode()
            _send(replies, reply)
    os._exit(0)  # an orderly exit would wait for the lock of the listener's pipe


class _Child:
    def __init__(self) -> None:
        command = [sys.executable, "-P", "-c", _START, *map(str, sys.path)]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | _ONE_THREAD
        )
        self.replies: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self.shared: object = None
        self.last_used = time.monotonic()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout and self.process.stdin
        _receive_all(self.process.stdout, self.replies)
        self.replies.put((ENDED, self.process.wait()))
        with suppress(OSError):
            self.process.stdin.close()

    def ask(self, function: Callable[..., Any], shared: object, arguments: tuple[Any, ...]) -> None:
        new_shared = b"" if shared is self.shared else cloudpickle.dumps(shared)
        assert self.process.stdin
        with suppress(OSError, ValueError):  # it has died, as its last message will say
            _send(self.process.stdin, (new_shared, cloudpickle.dumps((function, arguments))))

    def wait(self, clock: Clock, seconds: float) -> tuple[int, bytes]:
        """Return the kind and the content of the message that ends the call."""
        while True:
            checkpoint()
            try:
                kind, content = self.replies.get(timeout=POLL_SECONDS)
            except queue.Empty:
                if clock.seconds >= seconds:
                    raise TimeLimit from None
                continue
            if kind == ENDED:
                raise CallFailed(f"its process died with code {content}, perhaps short of memory")
            if kind != PAUSED:
                return kind, content
            clock.set_paused(content)


_IDLE: list[_Child] = []
_IDLE_LOCK = threading.Lock()


def _child_for(shared: object) -> _Child:
    """Take an idle child, by preference one that has `shared` already, or start one."""
    with _IDLE_LOCK:
        recent = time.monotonic() - IDLE_SECONDS / 2
        _IDLE[:] = [x for x in _IDLE if x.last_used > recent and x.process.returncode is None]
        _IDLE.sort(key=lambda child: child.shared is shared)
        if _IDLE:
            return _IDLE.pop()
    return _Child()


def call_within(
    seconds: float, clock: Clock, function: Callable[..., Result], shared: object, *arguments: Any
) -> Result:
    """Return `function(shared, *arguments)`, or raise `TimeLimit` once `clock` shows `seconds`.

    The clock stands while the child starts or compiles. `shared` is sent once for a series of
    calls, so a large claim law keeps its tables. Any error arrives as `CallFailed`.
    """
    clock.set_paused(True)
    child = _child_for(shared)
    try:
        child.ask(function, shared, arguments)
        kind, content = child.wait(clock, seconds)
    except BaseException:
        child.process.kill()
        raise
    child.last_used = time.monotonic()
    child.shared = shared if kind == RETURNED else None  # it may not have arrived whole
    with _IDLE_LOCK:
        _IDLE.append(child)
    if kind == RAISED:
        raise CallFailed(content.decode())
    result: Result = pickle.loads(content)
    return result
