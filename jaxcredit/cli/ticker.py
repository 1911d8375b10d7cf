"""What a run is doing, on standard error, while it is too busy to say so itself."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from jaxcredit.io.output.display import printable

_QUIET_SECONDS, _LOG_SECONDS = 3, 10
_COMPILING = "/jax/core/compile/"  # JAX reports each such event as it starts and as it ends


@contextlib.contextmanager
def ticking() -> Iterator[Callable[[str], None]]:
    """Gives a function that takes the step in hand. A terminal has one line that is overwritten,
    a log has a line every few seconds, and a short run says nothing."""
    from jax import monitoring

    step, compiling, ended = "building the curves", 0, threading.Event()
    live, start = sys.stderr.isatty(), time.monotonic()

    def tell(text: str) -> None:
        nonlocal step
        step = text

    def counter(change: int) -> Callable[..., None]:
        def count(event: str, *_: Any, **__: Any) -> None:
            nonlocal compiling
            compiling += change * event.startswith(_COMPILING)

        return count

    def tick() -> None:
        wait = _QUIET_SECONDS
        while not ended.wait(wait):
            doing = printable(step) + ", compiling" * (compiling > 0)
            line = f"{time.monotonic() - start:,.0f} s, {doing}"
            print(
                f"{line[:79]:<79}\r" if live else f"{line}\n", end="", file=sys.stderr, flush=True
            )
            wait = 1 if live else _LOG_SECONDS
        if live:
            print(f"{'':<79}\r", end="", file=sys.stderr, flush=True)

    begins, ends, thread = counter(1), counter(-1), threading.Thread(target=tick, daemon=True)
    monitoring.register_scalar_listener(begins)
    monitoring.register_event_duration_secs_listener(ends)
    thread.start()
    try:
        yield tell
    finally:
        ended.set()
        thread.join()
        monitoring.unregister_scalar_listener(begins)
        monitoring.unregister_event_duration_listener(ends)
