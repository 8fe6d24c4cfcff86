"""Plan a case, and print the CPU time of the whole process and of its calls into HiGHS."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import highspy

import stochmg

CALLS = ("run", "passModel", "setBasis", "getBasis", "getSolution", "getBasicVariables", "clear")
CALLS += ("changeColsBounds", "changeRowsBounds", "changeColsCost", "addRows", "addVars")
spent_s: list[float] = []


def timed(call: Callable[..., Any]) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        began = time.thread_time()
        try:
            return call(*arguments)
        finally:
            spent_s.append(time.thread_time() - began)

    return run


if __name__ == "__main__":
    for name in CALLS:
        setattr(highspy.Highs, name, timed(getattr(highspy.Highs, name)))
    stochmg.plan(sys.argv[1])
    print(json.dumps({"process_s": time.process_time(), "highs_s": sum(spent_s)}))
