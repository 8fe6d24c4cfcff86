"""Risk, caps and prices on small random programs, against a model written for SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from stochmg import solvers
from stochmg.algebra import Program, coefficients
from stochmg.problem import Goal, Metric, Risk, TwoStageProblem
from stochmg.runtime.context import RunContext, WarmStart
from stochmg.runtime.workers import Threads
from stochmg.solvers import NoFeasiblePointError, diagnosis
from stochmg.solvers.benders import master

STEPS, KINDS = 6, 3


class Plant:
    """Three kinds of machine and a stock serve a demand. Each kind has two side effects."""

    def __init__(self, seed, *, whole=False, years=3):
        rng = np.random.default_rng(seed)
        self.whole, self.years = whole, years
        self.capex = rng.uniform(1, 8, KINDS)
        self.running = rng.uniform(0.2, 3, (years, KINDS, 1)).repeat(STEPS, 2)
        self.effects = rng.uniform(0, 1, (2, KINDS))
        self.reach = rng.uniform(0.2, 1, (years, KINDS, STEPS))
        self.demand = rng.uniform(2, 9, (years, STEPS))
        self.probabilities = rng.dirichlet(np.full(years, 3))

    def problem(self, goal):
        program = Program()
        sizes = program.variable("sizes", KINDS, upper=15, integer=self.whole)
        first = program.compile(sizes * self.capex)

        def scenario(k):
            own, part = Program(first), np.arange(STEPS) // 3
            made = [
                own.variable(f"made{i}", STEPS, upper=sizes[i] * self.reach[k, i], part=part)
                for i in range(KINDS)
            ]
            stock = own.variable("stock", STEPS, upper=2, part=part)
            own.constrain("demand", sum(made) + 0.9 * stock.previous() - stock >= self.demand[k])
            for spare in range(4):  # so that few enough columns are shared for it to be split
                own.variable(f"spare{spare}", STEPS, upper=1, part=part)
            stage = own.compile(sum(m * c for m, c in zip(made, self.running[k], strict=True)))
            for name, effect in zip("ab", self.effects, strict=True):
                total = sum(m * e for m, e in zip(made, effect, strict=True))
                stage.metrics[name] = Metric(*coefficients(total, stage.width))
            return stage

        names = tuple(map(str, range(self.years)))
        return TwoStageProblem(first, self.probabilities, names, scenario, ("a", "b"), goal)

    def optimum(self, goal, cost_weight=1.0):
        """Columns: sizes, then by year what is made and stocked, then the CVaR's."""
        block = (KINDS + 1) * STEPS
        width = KINDS + self.years * block + 1 + self.years
        tail = width - 1 - self.years
        rows, limits = [], []
        costs, effects = np.zeros((self.years, width)), np.zeros((2, width))
        upper = np.full(width, np.inf)
        upper[:KINDS] = 15

        def at_most(limit, *terms):
            rows.append(np.zeros(width))
            for column, coef in terms:
                rows[-1][column] += coef
            limits.append(limit)

        for k in range(self.years):
            at = KINDS + k * block + np.arange(block).reshape(KINDS + 1, STEPS)
            upper[at[-1]] = 2
            costs[k, :KINDS], costs[k, at[:-1]] = self.capex, self.running[k]
            effects[:, at[:-1]] = self.probabilities[k] * self.effects[:, :, None]
            for t in range(STEPS):
                stock = (at[-1, t], 1), (at[-1, t - 1], -0.9)
                at_most(-self.demand[k, t], *((c, -1) for c in at[:-1, t]), *stock)
                for i in range(KINDS):
                    at_most(0, (at[i, t], 1), (i, -self.reach[k, i, t]))
            at_most(0, *enumerate(costs[k]), (tail, -1), (tail + 1 + k, -1))
        risk = goal.risk or Risk(0, 0)
        objective = (1 - risk.weight) * self.probabilities @ costs
        objective[tail:] += risk.weight * np.append(1, self.probabilities / (1 - risk.level))
        objective *= cost_weight
        for name, effect in zip("ab", effects, strict=True):
            objective += goal.prices.get(name, 0) * effect
            if name in goal.caps:
                at_most(goal.caps[name], *enumerate(effect))
        found = optimize.milp(
            objective,
            constraints=optimize.LinearConstraint(np.array(rows), ub=limits),
            bounds=optimize.Bounds(0, upper),
            integrality=(np.arange(width) < KINDS) * self.whole,
            options={"mip_rel_gap": 1e-9},
        )
        return (found.fun, effects @ found.x) if found.success else (None, None)

    def caps(self, names, share):
        """Caps this share of the way from the cheapest plan to one that shuns these effects."""
        loose = self.optimum(Goal())[1]
        tight = self.optimum(Goal(prices=dict.fromkeys(names, 1.0)), 0.0)[1]
        between = loose + share * (tight - loose)
        return {name: between["ab".index(name)] for name in names}


@pytest.fixture
def control():
    with Threads(1) as threads:
        yield RunContext(threads, 1e-5)


def check(plant, goal, found):
    best = plant.optimum(goal)[0]
    assert found.lower_bound <= best * (1 + 1e-7)
    assert found.objective == pytest.approx(best, rel=1.1e-5)
    assert found.objective - found.lower_bound <= 1e-5 * best
    for name, cap in goal.caps.items():
        assert found.metrics[name] <= cap * (1 + 1e-6)


@pytest.mark.parametrize("method", ["ef", "benders"])
@pytest.mark.parametrize("seed", [0, 2, 3, 7, 8, 13])
def test_risk_and_caps_reach_the_optimum(seed, method, control):
    plant = Plant(seed, whole=seed % 4 == 3)
    risk = [None, Risk(0.6, 0.5), Risk(0.75, 1.0)][seed % 3]
    goal = Goal(
        risk, plant.caps(["a", "", "ab", "a", "b"][seed % 5], [0.5, 0.9, 1.0][seed // 4 % 3])
    )
    check(plant, goal, solvers.solve(plant.problem(goal), control, method=method))


@pytest.mark.parametrize("method", ["ef", "benders"])
def test_cuts_from_one_goal_hold_for_the_next(method, control):
    plant = Plant(5)
    series = solvers.ParametricSolver(plant.problem(Goal()), control, method)
    for goal in [Goal(caps=plant.caps("a", 0.8)), Goal(), Goal(caps=plant.caps("ab", 0.3))]:
        check(plant, goal, series.solve(goal, lambda *_: None))
    priced = series.solve(Goal(prices={"a": 7.3}), lambda *_: None)
    check(plant, Goal(caps={"a": priced.metrics["a"]}), priced)


@pytest.mark.parametrize("seed", [0, 3, 5, 7])
def test_a_master_that_drops_old_cuts_keeps_its_caps_and_its_risk(seed, control, monkeypatch):
    monkeypatch.setattr(master, "_CROWDED", 1)
    monkeypatch.setattr(master, "_KEPT_CUTS", 1)
    plant, risk = Plant(seed, whole=seed % 4 == 3), Risk(0.6, 0.5) if seed == 5 else None
    series = solvers.ParametricSolver(plant.problem(Goal()), control, "benders")
    for share in (0.8, 0.3, 0.5):
        goal = Goal(risk, plant.caps("ab", share))
        check(plant, goal, series.solve(goal, lambda *_: None))
        series.solve(Goal(prices={"a": 9 * share}), lambda *_: None)


@pytest.mark.parametrize("method", ["ef", "benders"])
def test_a_cap_out_of_reach_is_proven_so(method, control):
    plant = Plant(2)
    least = plant.optimum(Goal(prices={"a": 1.0}), 0.0)[0]
    problem = plant.problem(Goal(caps={"a": 0.99 * least}))
    with pytest.raises(NoFeasiblePointError):
        solvers.solve(problem, control, method=method)
    [found] = diagnosis.unreachable(problem, method, control)
    assert found.value == pytest.approx(least, rel=2e-5)


def test_cvar_splits_an_atom():
    costs, equal = np.array([10.0, 100, 30, 20]), np.full(4, 0.25)
    assert Risk(0.6, 1).cvar(costs, equal) == pytest.approx((25 + 0.15 * 30) / 0.4)
    assert Risk(0.0, 1).cvar(costs, equal) == pytest.approx(40)


def test_a_carry_saves_rounds_and_changes_no_answer(control):
    def rounds(plant, carry):
        own = RunContext(control.workers, control.gap, warm_start=carry)
        problem = replace(plant.problem(Goal()), metrics=())
        check(plant, Goal(), solvers.solve(problem, own, method="benders"))
        return len(own.history)

    plant, carry = Plant(1), WarmStart()
    rounds(plant, carry)
    plant.capex *= 1.02
    assert rounds(plant, carry) < rounds(plant, None)
    rounds(Plant(3, whole=True, years=2), carry)
