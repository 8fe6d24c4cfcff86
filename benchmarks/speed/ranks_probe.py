"""`ranks_probe.py COPIES VERB ...` runs stochmg, and says where its CPU time and its bytes went.

With COPIES above 0, Benders works as in a job with a rank for each year: all years stay loaded, and
each gives one cut a round. Its master problem is then put through the same steps with that many
scenarios: the real ones again and again, each with its costs scaled by 0.8 to 1.2.
"""

from __future__ import annotations

import contextlib
import io
import json
import pickle
import sys
import time
from collections import Counter
from dataclasses import replace

import numpy as np

from stochmg.cli.app import app
from stochmg.cli.process import tuned
from stochmg.runtime.mpi import current_job
from stochmg.runtime.workers import Threads
from stochmg.solvers.benders import cut_pool, schedule
from stochmg.solvers.benders.master import Master
from stochmg.solvers.recourse import keeper

cpu = time.process_time
totals: Counter[str] = Counter()
steps: list[tuple[str, tuple]] = []


def around(owner, name, wrapper):
    method = getattr(owner, name)
    setattr(owner, name, lambda *given, **named: wrapper(method, *given, **named))


def time_tasks(method, workers, task, indices):
    """With one thread, tasks run in turn, so the process's time is theirs."""
    each = [0.0]

    def timed(k):
        started = cpu()
        result = task(k)
        each.append(cpu() - started)
        return result

    results = method(workers, timed, indices)
    if len(indices) > 1:  # one scenario alone, such as the seed of the bases, is serial work
        totals.update(tasks_s=sum(each), slowest_tasks_s=max(each), rounds=1)
    return results


def time_master(method, master, *given, **named):
    started = cpu()
    result = method(master, *given, **named)
    totals["master_s"] += cpu() - started
    steps.append((method.__name__, given, named))
    return result


def time_meetings(job):
    """Between meetings, the job is as slow as its slowest rank. Waiting is not counted."""
    spans, since = [], [0.0]

    def meet(method, point, value, error=None):
        if job.alone:
            return method(point, value, error)
        spans.append(cpu() - since[0])
        values = method(point, value, error)
        if point.startswith("a round"):
            data, started = pickle.dumps(values), cpu()
            pickle.loads(data)
            totals.update(bytes=len(data), unpickling_s=cpu() - started)
        since[0] = cpu()
        return values

    around(job, "meet", meet)
    return spans


def replay(copies):
    """The master has scenario k's year as k, and its share of the stitched year as -1 - k."""
    count = len([given for name, given, _ in steps if name == "weigh"][-1][0])
    scales = np.random.default_rng(0).uniform(0.8, 1.2, copies)
    master, started = Master(*steps[0][1]), cpu()

    def scaled(reply, by):
        cuts = [(p, replace(c, value=c.value * by, slope=c.slope * by)) for p, c in reply.cuts]
        return replace(reply, cuts=cuts)

    for name, given, named in steps[1:]:
        if name == "weigh" and (0, 0) in given[0]:
            given = ({(k, 0): 1 / copies for k in range(copies)},)
        elif name == "add" and 0 in given[1]:
            given = given[0], {k: scaled(given[1][k % count], scales[k]) for k in range(copies)}
        getattr(master, name)(*given, **named)
    return cpu() - started


def main() -> None:
    copies, job = int(sys.argv[1]), current_job()
    spans = time_meetings(job) if job else []
    if copies:
        cut_pool.sums_parts = lambda *_: True
        schedule._LARGE_COLUMNS, keeper._SOLVER_BYTES = sys.maxsize, 5e9
    around(Threads, "scenarios", time_tasks)
    for name in ("__init__", "weigh", "add", "solve"):
        around(Master, name, time_master)
    with tuned(loads=True), contextlib.redirect_stdout(io.StringIO()) as out:
        app(sys.argv[2:], standalone_mode=False)
    found = {"master_s": 0.0, **totals, "cpu_s": cpu()}
    if job:
        found["meetings"] = len(spans)
        found["critical_s"] = float(np.max(job.comm.allgather(spans), axis=0).sum())
    if copies and steps:
        found["copied_s"] = replay(copies)
    if not (job and job.rank):
        result = json.loads(out.getvalue())
        print(json.dumps(found | {key: result[key] for key in ("npc", "lower_bound", "seconds")}))


if __name__ == "__main__":
    main()
