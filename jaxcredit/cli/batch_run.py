"""A batch job's pieces: resumed, computed, kept and reported on. Process 0 alone keeps them."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxcredit.batch.runner import BatchPlan, Piece
from jaxcredit.cli.progress import Progress
from jaxcredit.cli.runtime import provenance, unusual_settings
from jaxcredit.errors import InputError
from jaxcredit.io.job.loading import Job
from jaxcredit.io.output.batch_parts import Parts


def facts_of(job: Job[Any], deltas: bool) -> dict[str, Any]:
    """What the values depend on. Where the job's folder is, and how many devices share the work,
    they do not."""
    made = provenance()
    facts = {
        "the engine's settings": job.spec.engine.model_dump(),
        "--deltas": deltas,
        "the precision": made["precision"],
        "the kind of device": made["device"],
        "the software's version": made["versions"],
    }
    facts |= unusual_settings()
    for path in job.inputs:
        facts.setdefault(path.name, []).append(hashlib.sha256(path.read_bytes()).hexdigest())
    return facts


def lead(
    plan: BatchPlan, facts: Any, folder: Path | None, restart: bool
) -> tuple[Any, Parts | None]:
    """All the pieces of the plan, and where they are kept."""
    _require_same_job(plan, facts)
    done = np.zeros((len(plan.books), len(plan.scenarios)), bool)
    try:
        parts = None if folder is None else Parts(folder, facts, restart)
    except InputError:
        _from_leader(False, done)
        raise

    def pieces() -> Iterator[Piece]:
        for piece in parts.load() if parts else ():
            done[piece.book, piece.scenarios] = True
            yield piece
        _from_leader(True, done)
        sizes = np.array([len(book.ids) for book in plan.books])
        progress = Progress(int(sizes.sum()) * len(plan.scenarios), int(sizes @ done.sum(axis=1)))
        for piece in plan.pieces(done):
            if parts:
                parts.save(piece)
            progress.advance(int(sizes[piece.book]) * len(piece.scenarios))
            yield piece

    return pieces(), parts


def follow(plan: BatchPlan, facts: Any) -> None:
    """Do this host's share of whatever process 0 has left to do."""
    _require_same_job(plan, facts)
    started, done = _from_leader(False, np.zeros((len(plan.books), len(plan.scenarios)), bool))
    if not started:
        raise InputError("process 0 could not start; see its message")
    for _ in plan.pieces(done):
        pass


def _from_leader(started: bool, done: np.ndarray) -> tuple[bool, np.ndarray]:
    if jax.process_count() == 1:
        return started, done
    # On jax 0.12, broadcast_one_to_all never returns here.
    flags = multihost_utils.process_allgather(np.append(done, started).astype(np.int32))[0] > 0
    return bool(flags[-1]), flags[:-1].reshape(done.shape)


def _require_same_job(plan: BatchPlan, facts: Any) -> None:
    if jax.process_count() > 1:
        job = json.dumps([facts, plan.devices.budget], sort_keys=True)  # a budget sets shapes
        digest = hashlib.sha256(job.encode()).digest()
        digests = multihost_utils.process_allgather(np.frombuffer(digest, np.int32))
        if np.any(digests != digests[0]):
            raise InputError(
                "the processes differ in their input files, options, memory or versions"
            )
