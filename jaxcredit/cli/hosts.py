"""One run on several hosts, each of which starts the same command."""

import functools
import ipaddress
from typing import Any

from jaxcredit.errors import InputError


def require_hosts(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    given = [flag is not None for flag in (coordinator, processes, process_id)]
    if any(given) != all(given):
        raise InputError("give --coordinator, --processes and --process-id together")
    if coordinator is None or processes is None or process_id is None:
        return
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 1 << 16):
        raise InputError(f"--coordinator is {coordinator!r}, but must be HOST:PORT")
    if not 0 <= process_id < processes:
        raise InputError(f"--process-id is {process_id}, but must be from 0 to {processes - 1}")


def join_hosts(coordinator: str, processes: int, process_id: int) -> None:
    """Process 0 listens on the coordinator's address only. On loopback, so does all traffic."""
    import jax

    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        coordinator_bind_address=coordinator,
        cluster_detection_method="deactivate",
    )
    host = coordinator.rpartition(":")[0].strip("[]")
    if _is_loopback(host):
        from jax.extend.backend import register_backend_factory

        factory = functools.partial(_cpu_client, host)
        register_backend_factory("cpu", factory, priority=0, fail_quietly=False)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _cpu_client(host: str) -> Any:
    """JAX's own CPU client listens for its peers on the machine's name, and has no setting."""
    from jax._src import distributed, xla_bridge
    from jax._src.lib import _jax

    client: Any = distributed.global_state.client
    return xla_bridge.make_cpu_client(_jax.make_gloo_tcp_collectives(client, hostname=host))
