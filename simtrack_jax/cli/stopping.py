"""Ending the process at once on Ctrl-C or SIGTERM.

An exception would not do. Some imports swallow it, it waits for a compiled call to return, and a normal exit
crashes while one of XLA's threads is compiling.
"""

import atexit
import contextlib
import os
import signal
import socket
import threading
import time

from simtrack_jax.atomic import TERMINATIONS, discard_unfinished

_GRACE = 0.25  # seconds for the main thread to answer, since only it can be sure that no file is being opened


def stop_on_signals() -> None:
    """From now on, exit with 128 + the signal's number. One that is ignored, as under nohup, stays so."""
    if threading.current_thread() is not threading.main_thread():
        return
    numbers = [each for each in (signal.SIGINT, *TERMINATIONS) if signal.getsignal(each) != signal.SIG_IGN]
    for number in numbers:
        signal.signal(number, _stop)
        atexit.register(
            signal.signal, number, signal.SIG_IGN
        )  # by then the work is done, and its status stands

    # Python runs a handler only between bytecodes, but writes the signal's number here the moment it comes.
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())

    def watch() -> None:
        while (number := receiver.recv(1)[0]) not in numbers:
            pass
        time.sleep(_GRACE)
        _stop(number)

    threading.Thread(target=watch, name="signals", daemon=True).start()


def _stop(number: int, _: object = None) -> None:
    discard_unfinished()
    with contextlib.suppress(OSError):
        start = "\n" * os.isatty(2)  # after a progress bar or the echoed ^C
        os.write(2, f"{start}error: {'Interrupted' if number == signal.SIGINT else 'Terminated'}.\n".encode())
    os._exit(128 + number)
