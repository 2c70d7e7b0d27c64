"""Runs a command until its standard input closes, and so never outlives whoever started it."""

import os
import signal
import threading

from .main import main


def _interrupt_at_end_of_input() -> None:
    while os.read(0, 4096):
        pass
    os.kill(os.getpid(), signal.SIGINT)


if __name__ == "__main__":
    # A background job ignores SIGINT, and the child of a GNU Radio thread has it blocked.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    threading.Thread(target=_interrupt_at_end_of_input, daemon=True).start()
    main()
