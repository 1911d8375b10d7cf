"""How far a long run has got, on standard error."""

import sys
import time

_LOG_SECONDS = 10


class Progress:
    """One line that a terminal overwrites; in a log, a line every few seconds."""

    def __init__(self, total: int, done: int) -> None:
        self.total, self.done, self._resumed = total, done, done
        self._start = self._shown = time.monotonic()
        self._live = sys.stderr.isatty()
        self._show(f"resuming with {done:,} of {total:,} values" if done else f"{total:,} values")

    def advance(self, values: int) -> None:
        self.done, now = self.done + values, time.monotonic()
        spent = now - self._start
        if self.done == self.total:
            self._show(f"computed {self.done - self._resumed:,} values in {spent:,.0f} s")
        elif self._live or now - self._shown >= _LOG_SECONDS:
            left = spent * (self.total - self.done) / (self.done - self._resumed)
            share = 100 * self.done // self.total
            self._show(f"{self.done:,} of {self.total:,} values ({share}%), {left:,.0f} s left")
            self._shown = now

    def _show(self, text: str) -> None:
        line = f"\r{text:<70}" if self._live else text
        ends = not self._live or self.done == self.total
        print(line, end="\n" * ends, file=sys.stderr, flush=True)
