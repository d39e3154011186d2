"""Blocks of cells on several threads."""

from collections.abc import Callable
from concurrent.futures import Executor
from itertools import pairwise

_PART_BLOCKS = 16  # a millisecond or more of work


def in_parts(march: Callable[[int, int], int], blocks: int, pool: Executor | None) -> int:
    """Call ``march(first, last)`` on ranges of blocks, and return the first time that fails, or 0.

    The pool's idle threads take ranges from one end while the caller takes them from the other, so
    the caller may itself be one of the pool's threads.
    """
    ranges = list(pairwise([*range(0, blocks, _PART_BLOCKS), blocks]))
    jobs = [pool.submit(march, *one) if pool else None for one in ranges]
    own = {i: march(*ranges[i]) for i, job in [*enumerate(jobs)][::-1] if not job or job.cancel()}
    failed = [*own.values(), *(job.result() for job in jobs if job and not job.cancelled())]
    return min(filter(None, failed), default=0)
