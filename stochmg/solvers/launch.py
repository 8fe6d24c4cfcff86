"""Whether this process is one of an MPI job. A single process never imports MPI."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from stochmg.errors import InputError

if TYPE_CHECKING:
    from stochmg.solvers.job import Job

P = ParamSpec("P")
R = TypeVar("R")

# Slurm's come last, since mpiexec starts its own helpers with srun. A batch script has
# SLURM_NTASKS too, but only a step has SLURM_STEP_NUM_TASKS.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_OPT_OUT = "If they are meant to be separate runs, set STOCHMG_MPI=0."


def launched(environ: Mapping[str, str] = os.environ) -> tuple[int, int]:
    """This process's rank and the number of ranks, as the launcher states them."""
    if environ.get("STOCHMG_MPI") != "0":
        for rank, size in _LAUNCHERS:
            if environ.get(rank, "").isdecimal() and environ.get(size, "").isdecimal():
                return int(environ[rank]), int(environ[size])
    return 0, 1


@functools.cache
def current_job() -> Job | None:
    """None for a single process."""
    _, size = launched()
    if size <= 1:
        return None
    started = f"stochmg was started as {size} processes"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{started}, but mpi4py does not work ({cause}), so each would do the whole run. "
            "In stochmg's clone, run pip install '.[mpi]' for a cluster's own MPI, or "
            f"pip install '.[mpich]'. {_OPT_OUT}"
        ) from None
    if MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{started}, but they cannot reach each other: mpi4py uses {MPI.get_vendor()[0]}, and "
            f"the launcher belongs to another MPI. Use that MPI's mpiexec. {_OPT_OUT}"
        )
    from stochmg.solvers.job import Job

    return Job(MPI.COMM_WORLD)


def on_one_rank(function: Callable[P, R]) -> Callable[P, R]:
    """For what must be done once, such as writing: rank 0 does it, and all get the outcome."""

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        job = current_job()
        if job is None:
            return function(*args, **kwargs)
        return job.once(lambda: function(*args, **kwargs), function.__name__)

    return run


def spread(task: Callable[[int], R], count: int) -> list[R]:
    """`task(k)` for each scenario, on its owner, for work that comes before there are workers."""
    job = current_job()
    if job is None or job.alone:
        return [task(k) for k in range(count)]
    from stochmg.solvers.ranks import Ranks

    with Ranks(job, 1) as ranks:
        return ranks.scenarios(task, range(count))
