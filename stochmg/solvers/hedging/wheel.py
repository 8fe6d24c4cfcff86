"""On three ranks or more: mpi-sppy's hub, with a spoke for the bound and one for the design.

Ranks 0, 1 and 2 spin the wheel. Each leads a third of all ranks, which repeat its calls.
"""

from __future__ import annotations

import math
import pickle
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np

from stochmg.problem import Floats, TwoStageProblem
from stochmg.runtime.context import RunContext
from stochmg.runtime.job import Job
from stochmg.runtime.mpi import current_job
from stochmg.runtime.workers import OneProcess, Workers
from stochmg.solvers.hedging.bundles import BundleForm, bundled
from stochmg.solvers.hedging.cuts import CutRecord
from stochmg.solvers.hedging.driver import Stubs, names, quietly
from stochmg.solvers.hedging.engine import HedgingEngine, SavedSearch
from stochmg.solvers.hedging.state import (
    BundleResult,
    BundleTask,
    HedgedVector,
    HedgingState,
    Incumbent,
)
from stochmg.solvers.solution import NoFeasiblePointError

T = TypeVar("T")
R = TypeVar("R")


def wait(job: Job, ready: Callable[[], bool]) -> None:
    """MPI's own waiting would use up a core, and would not hear of a rank that has failed."""
    since = time.monotonic()
    while not ready():
        job.attend()
        time.sleep(min((time.monotonic() - since) / 20, 0.01))


class Communicator(OneProcess):
    """`Workers` on some of a job's ranks, for use while the job as a whole is in a task."""

    def __init__(self, job: Job, comm: Any, threads: Workers) -> None:
        self._job, self._comm, self._threads = job, comm, threads
        self._rank, self._size, self._alone = int(comm.rank), int(comm.size), False

    @property
    def rank(self) -> int:
        return 0 if self._alone else self._rank

    @property
    def size(self) -> int:
        return 1 if self._alone else self._size

    def scenarios(self, task: Callable[[int], R], indices: Sequence[int]) -> list[R]:
        own = [k for k in indices if self.owner(k) == self.rank]
        shares = self._share(lambda: zip(own, self._threads.scenarios(task, own), strict=True))
        results = {k: result for share in shares for k, result in share}
        return [results[k] for k in indices]

    def local(self, task: Callable[[T], R], items: Iterable[T]) -> list[R]:
        return self._threads.local(task, items)

    def once(self, task: Callable[[], R]) -> R:
        leads = self.rank == 0
        return self._share(lambda: [task()] if leads else [])[0][0]

    def gather(self, value: R) -> list[R]:
        if self.size == 1:
            return [value]
        wait(self._job, self._comm.Ibarrier().Test)
        return [pickle.loads(data) for data in self._comm.allgather(pickle.dumps(value))]

    def _share(self, work: Callable[[], Iterable[R]]) -> list[list[R]]:
        """Every rank's results, or the error of one."""
        done, failure, before, self._alone = [], None, self._alone, True
        try:
            done = list(work())
        except Exception as error:
            failure = self._job.shareable(error)
        finally:
            self._alone = before
        shares = self.gather((done, failure))
        for _, theirs in shares:
            if theirs is not None:
                raise theirs
        return [share for share, _ in shares]


class Leader:
    """The leader's `Work`."""

    def __init__(self, engine: HedgingEngine, team: Communicator) -> None:
        self._engine, self._team = engine, team

    def solve(self, tasks: Sequence[BundleTask]) -> list[BundleResult]:
        self._team.gather(("solve", tasks))
        return self._engine.solve(tasks)

    def consider(
        self, z: Floats, free: Floats, typical: Floats, shadow: Floats, gap: float
    ) -> Incumbent:
        self._team.gather(("consider", z, free, typical, shadow, gap))
        return self._engine.consider(z, free, typical, shadow, gap)

    def new_cuts(self) -> dict[int, list[CutRecord]]:
        self._team.gather(("new_cuts",))
        return self._engine.new_cuts()

    def dismiss(self) -> None:
        self._team.gather(None)


def follow(engine: HedgingEngine, team: Communicator, survivable: type[Exception]) -> None:
    """Repeat the leader's calls until it dismisses the team."""
    while (call := team.gather(None)[0]) is not None:
        try:
            getattr(engine, call[0])(*call[1:])
        except survivable:
            continue


_PHHub: Any = quietly("mpisppy.cylinders.hub").PHHub
_Lagrangian: Any = quietly("mpisppy.cylinders.lagrangian_bounder").LagrangianOuterBound
_InnerBound: Any = quietly("mpisppy.cylinders.spoke").InnerBoundNonantSpoke
_Field = quietly("mpisppy.cylinders.spwindow").Field
_WheelSpinner = quietly("mpisppy.spin_the_wheel").WheelSpinner

_CYLINDERS = 3
_PAUSE_S = 0.003


def _job() -> Job:
    job = current_job()
    assert job
    return job


@cache
def _communicators() -> tuple[Any, Any]:
    """This rank's team, and its peers in the other teams."""
    comm = _job().comm
    return comm.Split(comm.rank % _CYLINDERS), comm.Split(comm.rank // _CYLINDERS)


class Wheel:
    """Each cylinder keeps its own cuts and bases from goal to goal."""

    def __init__(self, problem: TwoStageProblem, context: RunContext, form: BundleForm) -> None:
        self._context, self._every, job = context, form.every, _job()
        self._team = Communicator(job, _communicators()[0], context.workers)
        # All teams need the same bundles, so one may read scenarios that another rank owns.
        owners = job.size // _CYLINDERS
        self.groups = bundled(problem, form, [k % owners for k in range(problem.count)])
        with job.task():  # the hub alone watches the clock
            self._engine = HedgingEngine(
                problem, RunContext(self._team, context.asked_gap), form, self.groups
            )

    def run(
        self,
        layout: HedgedVector,
        start: Floats | None,
        saved: SavedSearch,
        record: Callable[[Stubs], bool],
    ) -> HedgingState:
        """The hub's last state, on every rank. `record` says whether to stop."""
        job, context, state = _job(), self._context, None
        with job.task():
            try:
                with suppress(NoFeasiblePointError):
                    state = saved.continued(self._engine, self._engine.begin(layout.goal, start))
                wait(job, job.comm.Ibarrier().Test)
                if not all(job.comm.allgather(state is not None)):
                    state = None
                elif self._team.rank:
                    follow(self._engine, self._team, NoFeasiblePointError)
                else:
                    assert state
                    self._spin(state, record)
            except BaseException as error:  # the other cylinders would wait for ever
                job.fail(error)
        own = {name: v for name, v in vars(state).items() if name != "layout"} if state else None
        hubs, history = context.workers.gather(None if job.rank else (own, context.history))[0]  # type: ignore[misc]
        if state is None or hubs is None or hubs["bound"] == math.inf:
            raise NoFeasiblePointError
        vars(state).update(hubs)
        context.history[:] = history
        return state

    def _spin(self, state: HedgingState, record: Callable[[Stubs], bool]) -> None:
        work = Leader(self._engine, self._team)

        def review(stubs: Stubs) -> bool:
            stubs.spcomm.listen(patient=state.iteration % self._every == 0)
            return record(stubs)

        def cylinder(kind: str, cls: type, **more: Any) -> dict[str, Any]:
            own = {
                "state": state,
                "work": work,
                "target": self._engine.evaluator.loop.gap,
                **more,
            }
            own["all_scenario_names"] = names(state)
            return {f"{kind}_class": cls, "opt_class": Stubs, "opt_kwargs": own}

        spokes = [cylinder("spoke", _BoundSpoke), cylinder("spoke", _DesignSpoke)]
        _WheelSpinner(cylinder("hub", _Hub, review=review), spokes).spin(_communicators()[1])
        work.dismiss()


class _Hub(_PHHub):  # type: ignore[misc]
    receive_fields = (*_PHHub.receive_fields, _Field.BEST_XHAT)

    def main(self) -> None:
        self._heard = [0, 0]
        try:
            super().main()
        except NoFeasiblePointError:
            self.opt.state.bound = math.inf

    def listen(self, *, patient: bool) -> None:
        """If `patient`, wait for both spokes: slow ones must not pass for a stalled search."""
        state, fields = self.opt.state, (_Field.OBJECTIVE_OUTER_BOUND, _Field.BEST_XHAT)
        buffers = [self.receive_field_spcomms[field][0][2] for field in fields]

        def heard() -> bool:
            self.receive_outerbounds()
            if self.receive_best_xhat():
                worth, *z = self.best_xhat[: 1 + state.layout.width]
                cost = self.best_xhat[-1]
                state.learn(Incumbent(state.layout.design(np.array(z)), worth, cost))
            return all(b.id() > before for b, before in zip(buffers, self._heard, strict=True))

        wait(_job(), lambda: heard() or not patient)
        if patient:
            self._heard = [buffer.id() for buffer in buffers]
        state.learn(bound=self.BestOuterBound)  # type: ignore[has-type]
        self.BestOuterBound, self.BestInnerBound = state.bound, state.best.worth
        self.send_boundsout()

    def is_converged(self, screen_trace: bool = False) -> bool:
        """The review decides, by the same gap as on one rank."""
        return False

    def finalize(self) -> None:
        """The stubs' objective is no design's cost, so it is not worked out."""

    def hub_finalize(self) -> None:
        if self.opt.state.bound < math.inf:
            self.listen(patient=False)


def _catch_up(spoke: Any, z: Floats) -> None:
    """What a spoke needs of the hub's state, from its latest solutions and bounds."""
    state = spoke.opt.state
    spoke.update_hub_bounds()
    if math.isfinite(spoke.hub_inner_bound) and math.isfinite(spoke.hub_outer_bound):
        state.bound = spoke.hub_outer_bound
        cost = state.best.cost if math.isfinite(state.best.cost) else spoke.hub_inner_bound
        state.learn(Incumbent(state.best.x, spoke.hub_inner_bound, cost))
    state.centre = np.tile(state.weights @ z, (len(z), 1))
    state.resize(z)


class _BoundSpoke(_Lagrangian):  # type: ignore[misc]
    """Its solutions go to the other spoke, since they suggest integers that rho would not."""

    send_fields = (*_Lagrangian.send_fields, _Field.RELAXED_NONANTS_VALS)
    receive_fields = (*_Lagrangian.receive_fields, _Field.NONANTS_VALS)

    def lagrangian_prep(self) -> None:
        super().lagrangian_prep()
        self.opt.restore()

    def lagrangian(self, *args: Any, **kwargs: Any) -> float:
        if (z := _received(self, _Field.NONANTS_VALS)) is not None:
            _catch_up(self, z)
        try:
            bound = float(super().lagrangian(*args, **kwargs))
        except NoFeasiblePointError:
            return math.inf
        buffer = self.send_buffers[_Field.RELAXED_NONANTS_VALS]
        buffer[:] = self.opt.z.ravel()
        self.put_send_buffer(buffer, _Field.RELAXED_NONANTS_VALS)
        return bound

    def do_while_waiting_for_new_Ws(self, *_: Any, **__: Any) -> None:  # noqa: N802
        time.sleep(_PAUSE_S)


class _DesignSpoke(_InnerBound):  # type: ignore[misc]
    """mpi-sppy's own would evaluate a design on the stubs, and know nothing of caps."""

    receive_fields = (*_InnerBound.receive_fields, _Field.DUALS, _Field.RELAXED_NONANTS_VALS)

    def main(self) -> None:
        state = self.opt.state
        while not self.got_kill_signal():
            if not self.update_nonants():
                time.sleep(_PAUSE_S)
                continue
            z = self.localnonants.reshape(state.w.shape).copy()
            _catch_up(self, z)
            w, free = (_received(self, f) for f in (_Field.DUALS, _Field.RELAXED_NONANTS_VALS))
            shadow = (state.w if w is None else w)[0, state.layout.excess]
            free = z if free is None else free
            try:
                best = self.opt.work.consider(z, free, state.typical, shadow, state.gap)
            except NoFeasiblePointError:  # the last evaluation proves it on all ranks
                best = Incumbent(state.best.x)
            buffer = self.send_buffers[_Field.BEST_XHAT]
            buffer[:], buffer[0], buffer[-1] = 0.0, best.worth, best.cost
            buffer[1 : 1 + len(state.layout.free)] = best.x[state.layout.free]
            self.put_send_buffer(buffer, _Field.BEST_XHAT)

    def finalize(self) -> None:
        """The hub has the design already."""


def _received(spoke: Any, field: Any) -> Floats | None:
    """The latest values that another cylinder has sent, by bundle."""
    [(sender, _, buffer)] = spoke.receive_field_spcomms[field]
    spoke.get_receive_buffer(buffer, field, sender)
    return buffer.value_array().reshape(spoke.opt.state.w.shape).copy() if buffer.id() else None
