"""Ctrl-C and SIGTERM end a command in the same way, whatever it is doing."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

_AGAIN_S = 0.05


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """SIGINT and SIGTERM raise KeyboardInterrupt. A stream puts its own handlers over these, to end with a report.

    SIGINT needs this too: a command in a script's background inherits it as ignored, and Python leaves it so.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    has_come, usual_hook, repeats = False, sys.unraisablehook, list[threading.Timer]()

    def interrupt(*_: object) -> None:
        nonlocal has_come
        has_come = True
        raise KeyboardInterrupt

    def repeat_if_lost(unraisable: Any) -> None:
        """Python drops an exception in a callback from C, and the compiler's long steps end in one."""
        if unraisable.exc_type is KeyboardInterrupt:
            repeats.append(threading.Timer(_AGAIN_S, _thread.interrupt_main))
            repeats[-1].start()
        elif not has_come:  # after that, objects that were left half made complain as they go
            usual_hook(unraisable)

    before = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    sys.unraisablehook = repeat_if_lost
    try:
        yield
    except Exception:
        if has_come:  # an import or a compilation that was cut short fails with an error of its own
            raise KeyboardInterrupt from None
        raise
    finally:
        for timer in repeats:
            timer.cancel()
        sys.unraisablehook = usual_hook
        for number, handler in before.items():
            signal.signal(number, handler)
