"""How tasks, and the tasks that they start, share a process's threads."""

import gc
import threading
import weakref

import pytest

from stochmg.runtime.workers import Threads


@pytest.mark.parametrize("count", [1, 2, 5])
def test_nested_tasks_keep_their_order_on_no_more_threads_than_asked_for(count):
    used = set()

    def product(k, n):
        used.add(threading.get_ident())
        return k * n

    with Threads(count) as threads:
        found = threads.scenarios(
            lambda k: threads.local(lambda n: product(k, n), range(k)), range(9)
        )
    assert found == [[k * n for n in range(k)] for k in range(9)]
    assert len(used) <= count and threading.get_ident() not in used


def test_an_idle_thread_helps_with_the_only_scenario():
    both = threading.Barrier(2, timeout=30)
    with Threads(2) as threads:
        [places] = threads.scenarios(lambda _: threads.local(lambda _: both.wait(), "ab"), [0])
    assert sorted(places) == [0, 1]


def test_an_error_reaches_the_caller_and_the_items_after_it_are_not_begun():
    begun = []

    def inverse(n):
        begun.append(n)
        return 1 / n

    with Threads(1) as threads, pytest.raises(ZeroDivisionError):
        threads.scenarios(lambda _: threads.local(inverse, [2, 0, 4]), [0])
    assert begun == [2, 0]


def test_finished_items_are_freed_while_other_scenarios_wait():
    class Item:
        pass

    seen = []

    def scenario(_):
        gc.collect()
        alive = sum(item() is not None for item in seen)
        threads.local(lambda item: seen.append(weakref.ref(item)), [Item(), Item()])
        return alive

    with Threads(1) as threads:
        assert threads.scenarios(scenario, range(3)) == [0, 0, 0]


def test_the_first_items_error_is_raised_though_a_later_one_failed_sooner():
    taken, failed = threading.Event(), threading.Event()

    def task(n):
        if n == 0:
            return taken.wait(30)
        if n == 1:
            taken.set()
            failed.wait(30)
        failed.set()
        raise ValueError(f"item {n}")

    with Threads(2) as threads, pytest.raises(ValueError, match="item 1"):
        threads.scenarios(lambda _: threads.local(task, range(3)), [0])
