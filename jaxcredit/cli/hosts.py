"""One run on several hosts, each of which starts the same command."""

import contextlib
import functools
import ipaddress
import os
import sys
import threading
import time
from collections.abc import Iterator
from typing import NoReturn

from jaxcredit.cli.command import failure_of, say
from jaxcredit.errors import InputError
from jaxcredit.numerics.internals import coordination_client, cpu_client_on

_BEAT_SECONDS = 0.5
_KEYS = "jaxcredit/beats"


def require_hosts(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    supplied = [flag is not None for flag in (coordinator, processes, process_id)]
    if any(supplied) != all(supplied):
        raise InputError("give --coordinator, --processes and --process-id together")
    if coordinator is None or processes is None or process_id is None:
        return
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 1 << 16):
        raise InputError(f"--coordinator is {coordinator!r}, but must be HOST:PORT")
    if not 0 <= process_id < processes:
        raise InputError(f"--process-id is {process_id}, but must be from 0 to {processes - 1}")


class Hosts:
    """This process among the others. It ends the run if one is silent for `patience` seconds,
    since JAX would wait for that one in a call that nothing can interrupt."""

    def __init__(self, coordinator: str, processes: int, process_id: int, patience: int) -> None:
        self.coordinator, self.id, self.patience = coordinator, process_id, patience
        self._heard = {k: time.monotonic() for k in range(processes) if k != process_id}
        self._leaving, self._left = threading.Event(), threading.Event()
        self._beating = threading.Thread(target=self._beat, daemon=True)

    @contextlib.contextmanager
    def joined(self) -> Iterator[None]:
        """Any failure before `leave` ends the process at once: JAX's exit would wait for peers."""
        _keep_stdout_for_results()
        threading.Thread(target=self._watch, daemon=True).start()
        try:
            self._join()
            yield
        except BaseException as error:
            if self._left.is_set():
                raise
            message, code = failure_of(error)
            if isinstance(error, RuntimeError | ValueError) and "gloo" in str(error).lower():
                message, code = self._lost("another process was lost"), 1
            say(f"error: {message}")
            time.sleep(2 * _BEAT_SECONDS)  # a peer with the same fault may still have to say so
            _end(code)

    def leave(self) -> None:
        """Once the shared work is done, so that no process waits while another writes results."""
        import jax

        self._leaving.set()
        self._beating.join()
        jax.distributed.shutdown()
        self._left.set()

    def _join(self) -> None:
        """Process 0 listens on the coordinator's address only. On loopback, so does all traffic."""
        import jax

        jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
        jax.distributed.initialize(
            self.coordinator,
            len(self._heard) + 1,
            self.id,
            coordinator_bind_address=self.coordinator,
            cluster_detection_method="deactivate",
            initialization_timeout=2 * self.patience,
            heartbeat_timeout_seconds=2 * self.patience,
        )
        self._heard = dict.fromkeys(self._heard, time.monotonic())
        self._beating.start()
        host = self.coordinator.rpartition(":")[0].strip("[]")
        if _is_loopback(host):
            from jax.extend.backend import register_backend_factory

            factory = functools.partial(cpu_client_on, host)
            register_backend_factory("cpu", factory, priority=0, fail_quietly=False)

    def _beat(self) -> None:
        client, last, count = coordination_client(), dict[str, str](), 0
        while not self._leaving.wait(_BEAT_SECONDS):
            count += 1
            with contextlib.suppress(RuntimeError):  # then no peer is heard
                client.key_value_set(f"{_KEYS}/{self.id}", str(count), allow_overwrite=True)
                for key, beat in client.key_value_dir_get(_KEYS):
                    if (peer := int(key.rpartition("/")[2])) != self.id and last.get(key) != beat:
                        self._heard[peer], last[key] = time.monotonic(), beat

    def _watch(self) -> None:
        while not self._left.wait(_BEAT_SECONDS):
            now = time.monotonic()
            silent = [str(k) for k, when in self._heard.items() if now - when > self.patience]
            if silent:
                cause = (
                    f"nothing was heard from process {' or '.join(silent)} for {self.patience} s"
                )
                say(f"error: {self._lost(f'{cause} (--peer-timeout)')}")
                _end(1)

    def _lost(self, cause: str) -> str:
        return f"{cause}; start all the processes again, and they resume from any parts"


def _end(code: int) -> NoReturn:
    sys.stdout.flush()
    os._exit(code)


def _keep_stdout_for_results() -> None:
    """Gloo greets each peer on the descriptor of standard output."""
    sys.stdout.flush()
    results = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    sys.stdout = results


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
