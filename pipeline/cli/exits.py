"""How the command ends: errors as messages, signals, and exit codes."""

import gc
import os
import signal
import socket
import sys
import threading
import time
from types import FrameType

from pipeline.cli.app import BAD_INPUT, FAILED, INTERRUPTED, app
from pipeline.store.patience import NoCredentials, StoreError, StoreOutage, stop_waiting

# `timeout` and job wrappers signal a process and then its whole group. A second signal within this
# time is such an echo, and not a person who insists.
ECHO_SECONDS = 0.5
OBJECTS_PER_COLLECTION = 100_000  # at Python's 700, a driver spends a tenth of its time collecting
LAST_SECONDS = 4.6  # after a signal the process ends by then, whatever is left to do
STOPS = (signal.SIGINT, signal.SIGTERM)
HANGUP = getattr(signal, "SIGHUP", None)  # Windows has none
_SIGNALLED = threading.Event()


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Treat SIGINT, or a batch system's SIGTERM, as Ctrl-C. A later signal ends the process."""
    first = time.monotonic()
    _SIGNALLED.set()

    def again(number: int, frame: FrameType | None) -> None:
        if time.monotonic() - first > ECHO_SECONDS:
            os._exit(INTERRUPTED)

    for stop in STOPS:
        signal.signal(stop, again)
    if HANGUP:  # the shell and the kernel each send one, and nobody is there to insist
        signal.signal(HANGUP, signal.SIG_IGN)
    stop_waiting()
    raise KeyboardInterrupt


def _stop_at_a_hangup() -> None:
    """Treat the loss of the terminal as Ctrl-C, unless `nohup` has said to ignore it."""
    terminals = [descriptor for descriptor in (1, 2) if os.isatty(descriptor)]

    def hang_up(number: int, frame: FrameType | None) -> None:
        for descriptor in terminals:  # a write to a lost terminal would raise an error
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        _interrupt(number, frame)

    if HANGUP and signal.getsignal(HANGUP) != signal.SIG_IGN:
        signal.signal(HANGUP, hang_up)


def _end_soon_after_a_signal() -> None:
    """Start a thread that ends the process `LAST_SECONDS` after a signal.

    Python runs a handler only in the main thread, which may be deep in a kernel or a write.
    """
    signals, notifier = socket.socketpair()
    notifier.setblocking(False)
    signal.set_wakeup_fd(notifier.detach(), warn_on_full_buffer=False)

    def wait() -> None:
        while signals.recv(1)[0] not in (*STOPS, HANGUP):
            pass
        time.sleep(LAST_SECONDS)
        os._exit(INTERRUPTED)

    threading.Thread(target=wait, daemon=True).start()


def _hint(error: OSError) -> str:
    if isinstance(error, StoreOutage) and not isinstance(error, NoCredentials):
        return "check AWS_ENDPOINT_URL and the network, or try again when the store is back"
    if isinstance(error, StoreError):
        return "check the bucket, its permissions and the AWS_* settings"
    return "check the disk, the path and its permissions, and try again"


def dispatch(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    try:
        app(arguments, prog_name="ruinsweep")
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):  # a reader such as `head` has left
            raise BrokenPipeError from None
        sys.stdout.flush()
        return stop.code if isinstance(stop.code, int) else 0
    except Exception as error:
        # An interrupt can come out as another error: of an import, a lock or a kernel's return.
        if _SIGNALLED.is_set():
            raise KeyboardInterrupt from None
        # Imported only now, so that `--help` does not wait for the kernels.
        from ruinkernels.plugins.faults import PluginError, explained, place_of
        from sweeps.errors import HintedError, InputError

        if isinstance(error, PluginError):
            error = InputError(error.message, error.hint)
        elif place_of(error) and not isinstance(error, HintedError | BrokenPipeError):
            error = InputError(explained(error), "mend the plug-in; any finished work is stored")
        if isinstance(error, RuntimeError) and "decompression" in str(error):  # Zarr's only sign
            error = InputError("a chunk of the cube is damaged", "copy it again, or run the sweep")
        if isinstance(error, OSError) and not isinstance(error, BrokenPipeError):
            error = HintedError(str(error), _hint(error))
        if not isinstance(error, HintedError):
            raise
        # A message quotes the user's files, whose control characters must not reach the terminal.
        text = "".join(c if c.isprintable() or c == "\n" else "?" for c in str(error))
        print(f"error: {text}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    return 0


def main() -> None:
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    # For Python's helper process, which frees the locks of killed workers and would call it a leak.
    sys.warnoptions.append("ignore:resource_tracker")
    for stop in STOPS:
        signal.signal(stop, _interrupt)
    _stop_at_a_hangup()
    _end_soon_after_a_signal()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        code = dispatch()
    except KeyboardInterrupt:
        code = INTERRUPTED
    except BrokenPipeError:
        os._exit(0)  # an orderly exit would flush into the closed pipe, and complain
    if code == INTERRUPTED:
        sys.stderr.flush()
        os._exit(code)  # a solver's thread may be far from its end, and its work is not needed
    gc.freeze()  # or the exit would search all that was imported for garbage
    sys.exit(code)
