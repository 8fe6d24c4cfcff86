"""Random lots: each car's schedule is audited in plain loops, and priced by a second model."""

import itertools
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog

import stochmg
from tests.assets.test_parking import START, car, tables
from tests.support import make_case

IN, OUT, MIN_SOC, MAX_SOC, MISSED, WEAR = 0.9, 0.85, 0.2, 0.95, 0.6, 0.02


def random_site(seed, count, steps, start=START, **lot):
    rng = np.random.default_rng(seed)
    cars, shift_h = [], (start - START) / timedelta(hours=1)
    for _ in range(count):
        arrival_h = rng.integers(0, 4 * steps - 2) / 4
        departure_h = min(arrival_h + rng.integers(1, 40) / 4, steps)
        battery_kwh = rng.choice([20, 50])
        arrival_kwh = rng.uniform(0.1, 0.9) * battery_kwh
        energy_kwh = rng.uniform(0, battery_kwh - arrival_kwh)
        own = {
            "battery_kwh": battery_kwh,
            "arrival_kwh": arrival_kwh,
            "max_kw": rng.choice([4, 22]),
        }
        cars.append(car(shift_h + arrival_h, shift_h + departure_h, energy_kwh, **own))
    lot = {
        "mode": "vehicle_to_grid",
        "charge_efficiency": IN,
        "discharge_efficiency": OUT,
        "min_soc": MIN_SOC,
        "max_soc": MAX_SOC,
        "missed_cost_per_kwh": MISSED,
        "wear_cost_per_kwh": WEAR,
    } | lot
    site = tables(rng.uniform(0.05, 0.7, steps).round(2), cars, rng.uniform(5, 30, steps), **lot)
    return site | {"changes": {"time.start": start}}


def hours_there(session, step_start):
    end = min(session["departure"], step_start + timedelta(hours=1))
    return max((end - max(session["arrival"], step_start)) / timedelta(hours=1), 0)


def most_at_once(sessions):
    counts = (
        sum(other["arrival"] <= one["arrival"] < other["departure"] for other in sessions)
        for one in sessions
    )
    return max(counts, default=0)


def lendable(session):
    level = max(session.get("min_departure_soc", 1), MIN_SOC) * session["battery_kwh"]
    return max(session["arrival_kwh"] - level, 0)


def audit(site, result, scenario=0):
    lot, dispatch = site["assets"]["lot"], result.dispatch(scenario)
    schedule, sessions = (result.table(f"lot.{n}", scenario) for n in ("schedule", "sessions"))
    kinds = {"main": lot, **lot.get("charger_types", {})}
    for name in kinds:
        plugged = [lot["sessions"][n - 1] for n in sessions.session[sessions.charger == name]]
        size = "chargers" if name == "main" else f"{name}_chargers"
        assert most_at_once(plugged) <= result.design.get("lot", {}).get(size, np.inf)
    gains = np.zeros(len(sessions))
    for row in schedule.itertuples():
        wanted, kind = lot["sessions"][row.session - 1], kinds[sessions.charger[row.session - 1]]
        there_h = hours_there(wanted, row.time.tz_localize(None))
        assert there_h > 0
        assert min(row.charge_kw, row.discharge_kw) == 0
        most_kw = min(kind["charger_kw"], wanted["max_kw"]) * there_h
        assert row.charge_kw + row.discharge_kw <= most_kw + 1e-4
        assert row.discharge_kw == 0 or kind.get("bidirectional", True)
        gains[row.session - 1] += IN * row.charge_kw - row.discharge_kw / OUT
        level, battery = wanted["arrival_kwh"] + gains[row.session - 1], wanted["battery_kwh"]
        assert level == approx(row.level_kwh, abs=1e-4)
        assert min(MIN_SOC * battery, wanted["arrival_kwh"]) - 1e-4 <= level
        assert level <= max(MAX_SOC * battery, wanted["arrival_kwh"]) + 1e-4
    missed = np.array([session["energy_kwh"] for session in lot["sessions"]]) - gains
    lent = np.array([lendable(session) for session in lot["sessions"]])
    assert min((gains + lent).min(), missed.min()) >= -1e-4
    missed *= lent == 0
    assert sessions.missed_kwh.to_numpy() == approx(missed, abs=1e-4)
    assert dispatch["lot.missed_kw"].sum() == approx(missed.sum(), abs=1e-3)
    for flow in ("charge_kw", "discharge_kw"):
        summed = schedule.groupby("time")[flow].sum().reindex(dispatch.index, fill_value=0)
        assert summed.to_numpy() == approx(dispatch[f"lot.{flow}"].to_numpy(), abs=1e-4)


def best_by_enumeration(site):
    """Every set of cars that the chargers can hold, each as its own small linear program."""
    lot, prices = site["assets"]["lot"], site["assets"]["grid"]["import_price_per_kwh"]
    load, cars, steps = site["demand"]["electricity"]["load_kw"], lot["sessions"], len(prices)
    gain = np.kron([IN, -1 / OUT], np.tri(steps))
    costs = [prices @ load + MISSED * sum(c["energy_kwh"] for c in cars if not lendable(c))]
    for count in range(1, len(cars) + 1):
        for served in itertools.combinations(cars, count):
            if most_at_once(served) > lot["chargers"]:
                continue
            most, limits = [], []
            for c in served:
                there = [hours_there(c, START + timedelta(hours=t)) for t in range(steps)]
                most += [min(10, c["max_kw"]) * h for h in there] * 2
                room = max(MAX_SOC * c["battery_kwh"] - c["arrival_kwh"], 0)
                spare = max(c["arrival_kwh"] - MIN_SOC * c["battery_kwh"], 0)
                limits += [room] * (steps - 1) + [min(room, c["energy_kwh"])]
                limits += [spare] * (steps - 1) + [lendable(c)]
            rows = np.kron(np.eye(count), np.vstack([gain, -gain]))
            no_export = np.tile(np.kron([-1, 1], np.eye(steps)), count)
            found = linprog(
                np.concatenate(
                    [
                        np.append(prices, WEAR - prices) - MISSED * gain[-1] * (not lendable(c))
                        for c in served
                    ]
                ),
                np.vstack([rows, no_export]),
                np.append(limits, load),
                bounds=[(0, kw) for kw in most],
            )
            costs.append(costs[0] + found.fun)
    return min(costs)


@pytest.mark.parametrize("seed", range(9))
def test_the_optimum_is_that_of_an_enumeration(seed):
    def solved(formulation):
        site = random_site(seed, 5, 8, chargers=2, formulation=formulation)
        for session in site["assets"]["lot"]["sessions"][: 4 * (seed > 4)]:
            session["min_departure_soc"] = 0.1 * (seed - 4)
        result = stochmg.plan(make_case(**site), gap=1e-7, workers=1)
        audit(site, result)
        return site, result

    site, individual = solved("individual")
    best = best_by_enumeration(site)
    assert individual.npc == approx(best, rel=1e-6)
    _, grouped = solved("grouped")
    assert grouped.lower_bound - 1e-6 <= best <= grouped.npc + 1e-6


FAST = {"fast": {"charger_kw": 20, "chargers": {"max": 2}, "capex_per_charger": 4}}
ONE_WAY = {"plain": {"charger_kw": 3, "chargers": 2, "bidirectional": False}}
SIZED = {"chargers": {"max": 12}, "capex_per_charger": 2, "life_years": 1}


@pytest.mark.parametrize("method", ["ef", "benders"])
@pytest.mark.parametrize(
    ("seed", "lot"),
    list(
        enumerate(
            [
                {},
                SIZED | {"participating_share": 0.6},
                SIZED | {"mode": "smart", "grid": {"limit_kw": 35}},
                SIZED | {"charger_types": FAST | ONE_WAY},
                SIZED | {"mode": "unmanaged", "grid": {"limit_kw": 35}},
                SIZED | {"mode": "unmanaged", "charger_types": FAST},
            ]
        )
    ),
)
def test_grouped_schedules_are_real_across_the_end_of_a_month(seed, lot, method):
    site = random_site(seed, 40, 48, start=START.replace(day=31), formulation="grouped", **lot)
    site["assets"]["grid"]["demand_charge_per_kw_month"] = 1
    result = stochmg.plan(make_case(**site), method=method, gap=1e-3, workers=1)
    audit(site, result)
    assert result.lower_bound <= result.npc


def test_many_shares_are_rounded_to_whole_cars():
    site = random_site(7, 400, 240, chargers=4)
    result = stochmg.evaluate(make_case(**site), workers=1)
    audit(site, result)
    assert result.gap < 0.01
    assert result.to_dict()["figures"]["lot.unplugged_sessions_per_year"] > 100


def test_two_grouped_lots_keep_their_own_schedules():
    site, other = (random_site(seed, 15, 24, formulation="grouped") for seed in (1, 2))
    site["assets"] = {"other": other["assets"]["lot"], **site["assets"]}
    result = stochmg.evaluate(make_case(**site), workers=1)
    audit(site, result)
    charged = result.table("other.schedule").charge_kw.sum()
    assert charged == approx(result.dispatch()["other.charge_kw"].sum(), abs=1e-3)


def test_like_cars_lose_nothing_by_being_grouped():
    fleet = [car(0.25, 7.5, 12, battery_kwh=40, arrival_kwh=20, max_kw=7)] * 6
    found = {}
    for formulation in ("individual", "grouped"):
        site = random_site(3, 0, 8, formulation=formulation)
        site["assets"]["lot"]["sessions"] = pd.DataFrame(fleet)
        found[formulation] = stochmg.plan(make_case(**site), workers=1)
    assert found["grouped"].status == "optimal"
    assert found["grouped"].npc == approx(found["individual"].npc)


@pytest.mark.parametrize("method", ["ef", "benders"])
def test_grouped_schedules_are_real_under_a_cap_and_with_risk(method):
    site = random_site(4, 20, 24, formulation="grouped", missed_cost_per_kwh=0.2, **SIZED)
    site["scenarios"] = [{"name": "a"}, {"name": "b", "set": {"demand.electricity.load_kw": 40}}]
    free = stochmg.plan(make_case(**site), gap=1e-2, workers=1)
    cap_kwh = 0.7 * free.missed_kwh_per_year
    site |= {
        "limits": {"missed_kwh_per_year": cap_kwh},
        "risk": {"cvar_level": 0.5, "cvar_weight": 0.5},
    }
    capped = stochmg.plan(make_case(**site), method=method, gap=1e-2, workers=1)
    assert capped.missed_kwh_per_year <= cap_kwh * (1 + 1e-4)
    for scenario in (0, 1):
        audit(site, capped, scenario)


@pytest.mark.parametrize("formulation", ["individual", "grouped"])
def test_a_cap_on_missed_charging_is_met_exactly_where_all_charging_ties(formulation):
    """Each kWh costs 0.1 more to give than to miss, so no price alone gives part of them."""
    cars = [car(6 * (n // 4), 6 * (n // 4) + 5, 10) for n in range(400)]
    site = tables([0.6] * 600, cars, mode="smart", chargers=3, formulation=formulation)
    site["assets"]["lot"]["missed_cost_per_kwh"] = 0.5
    site["limits"] = {"missed_kwh_per_year": 2345}
    result = stochmg.plan(make_case(**site), method="benders", workers=1)
    assert result.missed_kwh_per_year == approx(2345)
    assert result.npc == approx(0.5 * 2345 + 0.6 * (4000 - 2345))
    assert result.status == "optimal"
