"""What nobody could know or may do is no part of an operation. Answers are derived by hand."""

import json
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import stochmg
from tests import cooling_support
from tests.network_support import amps, cable, load, network
from tests.support import make_case

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
BOUGHT = {"size_kwh": {"max": 200}, "capex_per_kwh": 0.6, "life_years": 1} | LOSSLESS
GRID = {"type": "grid", "import_price_per_kwh": [0, 1, 0, 0]}
DEMAND = {"electricity": {"load_kw": 10, "unserved_cost_per_kwh": 20}}
ANNOUNCED = {"assets.grid.outages_announced": True}


def one_in_ten(up):
    out = {"name": "out", "probability": 0.1, "set": {"assets.grid.availability": up}}
    return [{"name": "calm", "probability": 0.9}, out]


def outage_site(changes=None, **tables):
    own = {"demand": DEMAND, "assets": {"grid": GRID, "b": BOUGHT | {"type": "battery"}}}
    return make_case(4, changes=changes, **own | {"scenarios": one_in_ten([1, 1, 0, 1])} | tables)


@pytest.mark.parametrize("method", ["ef", "benders"])
def test_a_reserve_is_bought_for_an_outage_unless_it_is_announced(method):
    plan = stochmg.plan(outage_site(), method=method)
    assert (plan.npc, dict(plan.design["b"])) == (
        approx(12),
        approx({"size_kwh": 20, "reserve_kwh": 10}),
    )
    foreseen = stochmg.plan(outage_site(ANNOUNCED), method=method)
    assert (foreseen.npc, dict(foreseen.design["b"])) == (approx(7), approx({"size_kwh": 10}))


def test_a_given_design_keeps_its_reserve_or_gets_the_best():
    def npc(**own):
        return stochmg.evaluate(outage_site(), {"b": {"size_kwh": 10} | own}).npc

    assert (npc(), npc(reserve_kwh=0), npc(reserve_kwh=5)) == approx((16, 26, 21))
    with pytest.raises(stochmg.InputError, match="above its size_kwh"):
        npc(reserve_kwh=11)


def test_scheduled_outages_are_foreseen_and_a_recorded_one_is_not(tmp_path):
    work = {"type": "outages", "applies_to": "assets.grid.availability"}
    work["scheduled"] = [{"start": datetime(2023, 1, 2, 2), "hours": 1}]
    prices = {"assets.grid.import_price_per_kwh": [1, 0, 0, 0]}
    planned = outage_site(prices, scenarios=[], uncertainty={"count": 1, "work": work})
    assert stochmg.plan(planned).npc == approx(6)  # refilled in between
    (tmp_path / "up.csv").write_text("up\n1\n1\n0\n1\n")
    record = prices | {"assets.grid.availability": {"file": "up.csv", "column": "up"}}
    assert stochmg.plan(outage_site(record, scenarios=[], folder=tmp_path)).npc == approx(12)


def test_a_cold_store_keeps_a_reserve_too():
    chiller = {"type": "electric_chiller", "size_kw": 100, "cop": 1}
    assets = {"grid": GRID, "chiller": chiller, "b": BOUGHT | {"type": "cold_storage"}}
    plan = stochmg.plan(outage_site(demand={"cooling": DEMAND["electricity"]}, assets=assets))
    assert (plan.npc, plan.design["b"]["reserve_kwh"]) == approx((12, 10))


def test_the_reserve_comes_with_a_later_purchase_and_the_design_can_be_run_again(tmp_path):
    later = {"stages": {"years": [0, 1]}, "finance.horizon_years": 2, "assets.b.stage_years": [1]}
    plan = stochmg.plan(case := outage_site(later))
    assert plan.npc == approx(30 + 12)
    plan.save(tmp_path / "run")
    assert stochmg.evaluate(case, tmp_path / "run").npc == approx(42)
    added = [{"year": 1, "added": {"b": {"size_kwh": 20}}}]
    assert stochmg.evaluate(case, {"design": {"b": {"size_kwh": 0}}, "later": added}).npc == approx(
        42
    )


def test_a_chosen_reserve_is_kept_on_each_branch_of_a_fixed_schedule():
    """Only one branch has outages. The design names neither, so its reserve must."""
    stages = {"years": [0, 1], "scenarios_known_from_year": 1}
    case = outage_site({"stages": stages, "finance.horizon_years": 2})
    added = [{"year": 1, "added": {"b": {"size_kwh": 10}}}]
    first = stochmg.evaluate(case, {"design": {"b": {"size_kwh": 0}}, "later": added})
    assert [own.added["b"].get("reserve_kwh", 0) for own in first.later] == approx([0, 10])
    assert stochmg.evaluate(case, first).npc == approx(first.npc)


def test_a_design_past_the_budget_is_priced_and_unmet():
    case = outage_site(ANNOUNCED | {"limits.budget": 6})
    within, past = (stochmg.evaluate(case, {"b": {"size_kwh": kwh}}) for kwh in (10, 20))
    assert (within.status, past.status, past.capital) == ("optimal", "unmet", approx(12))


@pytest.mark.parametrize("days", ["none", "calendar"])
def test_the_reserve_is_held_in_calm_times_and_is_all_that_an_outage_draws(days):
    rng, steps = np.random.default_rng(1), 24 * 14
    up = np.ones(steps)
    up[[-1, 0, 150, 151, 152]] = 0
    battery = {"type": "battery", "size_kwh": 100, "size_kw": 30, "min_soc": 0.2}
    case = make_case(
        steps,
        demand=DEMAND,
        assets={"grid": GRID | {"import_price_per_kwh": rng.uniform(0, 1, steps)}, "b": battery},
        scenarios=one_in_ten(up),
        changes={"time.representative_days": days},
    )
    run = stochmg.evaluate(case, {"b": {"reserve_kwh": 15}})
    assert run.dispatch("calm")["b.level_kwh"].min() == approx(20 + 15 * 0.8)
    given_kw = run.dispatch("out")["b.discharge_kw"].to_numpy()
    assert (given_kw[150:153].sum(), given_kw[[-1, 0]].sum()) == approx((15 * 0.8 * 0.95,) * 2)


CAR = {"arrival": datetime(2023, 1, 2), "departure": datetime(2023, 1, 2, 4), "energy_kwh": 0}
LOT = {"type": "parking_lot", "mode": "vehicle_to_grid", "charger_kw": 20, "min_soc": 0.2}
LOT |= {"sessions": [CAR | {"battery_kwh": 50, "arrival_kwh": 14}], "wear_cost_per_kwh": 0}
LOT |= {"missed_cost_per_kwh": 1}
FLEET = {"type": "fleet_contract", "size_kwh": 50, "arrival_hour": 0, "departure_hour": 4}
FLEET |= {"arrival_soc": 0.28, "departure_soc": 0.28, "min_soc": 0.2, "kw_per_kwh": 1}


@pytest.mark.parametrize(
    "cars",
    [
        LOT | {"formulation": "individual"},
        LOT | {"formulation": "grouped"},
        LOT | {"formulation": "pooled"},
        FLEET | {"exchange_price_per_kwh": 0},
    ],
)
def test_cars_give_an_outage_only_the_four_kwh_that_they_brought(cars):
    assets = {"grid": GRID | {"import_price_per_kwh": 0}, "cars": cars | LOSSLESS}
    short = [stochmg.plan(outage_site(own, assets=assets)) for own in (None, ANNOUNCED)]
    assert [run.unserved_kwh_per_year for run in short] == approx([0.6, 0], abs=1e-6)


def test_work_is_not_done_ahead_of_an_outage():
    job = {"type": "shiftable_load", "load_kw": [0, 0, 10, 0], "advance_hours": 1}
    job["unserved_cost_per_kwh"] = 20
    site = {"demand": {}, "assets": {"grid": GRID | {"import_price_per_kwh": 0}, "job": job}}
    npc = [stochmg.plan(outage_site(own, **site)).npc for own in (None, ANNOUNCED)]
    assert npc == approx([20, 0])


def test_a_zone_is_not_cooled_ahead_of_an_outage():
    zone = cooling_support.RC | {"control": "optimised", "unserved_cost_per_kwh": 20}
    case = cooling_support.site(zone, price=0.1, scenarios=one_in_ten(np.arange(24) != 14))
    sudden, foreseen = (
        stochmg.plan(own).dispatch("out")["z.temperature_c"].iloc[13]
        for own in (case, case.replace(ANNOUNCED))
    )
    usual = stochmg.plan(case).dispatch("calm")["z.temperature_c"].iloc[13]
    assert foreseen + 0.5 < sudden == approx(usual)


PEAKY = {"load_kw": [50, 200], "unserved_cost_per_kwh": 2}
METER = {"type": "grid", "import_price_per_kwh": 0, "demand_charge_per_kw_month": 18}
SUN = {"type": "pv", "size_kw": 30, "output_per_kw": 1}
BIGGER = {"limit_kw": 100, "added_limit_kw": {"max": 50}, "capex_per_kw": 0, "life_years": 1}


@pytest.mark.parametrize(
    ("assets", "peak_kw", "short_kwh"),
    [
        ({"grid": METER}, 200, 0),
        ({"grid": METER | {"limit_kw": 150}}, 150, 50),
        ({"grid": METER | {"limit_kw": 150}, "sun": SUN}, 150, 20),
        ({"grid": METER | BIGGER | {"added_limit_kw": 50}}, 150, 50),
        ({"grid": METER | BIGGER}, 100, 100),  # not to build is no dodge
    ],
)
def test_load_is_shed_only_beyond_the_connection(assets, peak_kw, short_kwh):
    case = make_case(2, demand={"electricity": PEAKY}, assets=assets)
    assert stochmg.plan(case).npc == approx(18 * peak_kw + 2 * short_kwh)
    free = stochmg.plan(case.replace({"demand.electricity.shed_to_save": True}))
    assert free.finance.bill.after.peak_kw == approx(0, abs=1e-6)


@pytest.mark.parametrize(("size_kw", "npc"), [(300, 18 * 100), (150, 18 * 75 + 2 * 50)])
def test_heat_is_not_shed_to_dodge_the_charge_on_its_pump(size_kw, npc):
    pump = {"type": "heat_pump", "size_kw": size_kw, "cop": 2}
    case = make_case(2, demand={"heat": PEAKY}, assets={"grid": METER, "pump": pump})
    assert stochmg.plan(case).npc == approx(npc)


@pytest.mark.parametrize(
    ("boiler", "fuel", "demand", "short_kwh"),
    [
        ({}, {}, {}, 0),
        ({"size_kw": 70}, {}, {}, 30),
        ({"availability": [1, 0.5]}, {}, {}, 25),
        ({}, {}, {"shed_to_save": True}, 140),
        ({}, {"limit_kw": 60}, {}, 140),  # which of its users goes short is left to the prices
    ],
)
def test_heat_is_not_shed_to_spare_a_boilers_fuel(boiler, fuel, demand, short_kwh):
    boiler = {"type": "boiler", "fuel": "gas", "size_kw": 150, "efficiency": 1} | boiler
    heat = {"load_kw": [40, 100], "unserved_cost_per_kwh": 2} | demand
    gas = {"price_per_kwh": 3} | fuel
    case = make_case(2, demand={"heat": heat}, fuels={"gas": gas}, assets={"boiler": boiler})
    assert stochmg.plan(case).npc == approx(3 * (140 - short_kwh) + 2 * short_kwh)


def test_a_plan_and_its_evaluation_treat_a_chosen_boiler_alike():
    boiler = {"type": "boiler", "fuel": "gas", "size_kw": {"max": 200}, "efficiency": 1}
    case = make_case(
        2,
        demand={"heat": {"load_kw": 100, "unserved_cost_per_kwh": 2}},
        fuels={"gas": {"price_per_kwh": [0.1, 3]}},
        assets={"boiler": boiler | {"capex_per_kw": 0.1, "life_years": 1}},
    )
    planned = stochmg.plan(case)
    assert (planned.npc, stochmg.evaluate(case, planned).npc) == approx((220, 220))


def test_a_store_is_kept_warm_beside_a_boiler_that_is_always_at_its_size():
    boiler = {"type": "boiler", "fuel": "gas", "size_kw": 150, "efficiency": 1}
    tank = {"type": "heat_storage", "size_kwh": 100, "min_soc": 0.2}
    case = make_case(
        2,
        demand={"heat": {"load_kw": 200, "unserved_cost_per_kwh": 2}},
        fuels={"gas": {"price_per_kwh": 0.1}},
        assets={"boiler": boiler, "tank": tank | {"self_discharge_per_hour": 0.01}},
    )
    assert stochmg.plan(case).unserved_kwh_per_year == approx(2 * (50 + 0.2), abs=0.05)


def test_a_cap_on_emissions_is_not_met_by_turning_the_boiler_off():
    boiler = {"type": "boiler", "fuel": "gas", "size_kw": 150, "efficiency": 1}
    pump = {"type": "heat_pump", "size_kw": {"max": 99}, "cop": 2, "capex_per_kw": 10}
    case = make_case(
        1,
        demand={"heat": {"load_kw": 100, "unserved_cost_per_kwh": 2}},
        fuels={"gas": {"price_per_kwh": 0.1, "co2_kg_per_kwh": 0.2}},
        assets={
            "grid": {"type": "grid", "import_price_per_kwh": 0.2},
            "boiler": boiler,
            "pump": pump | {"life_years": 1},
        },
        limits={"co2_kg_per_year": 12},
    )
    found = stochmg.plan(case)
    assert (found.npc, found.unserved_kwh_per_year) == approx((40 * 10 + 100 * 0.1, 0), abs=1e-3)


@pytest.mark.parametrize("losses", [True, False])
def test_on_a_network_load_is_shed_only_behind_a_full_cable(losses):
    def short_kw(most_kva, meter):
        wires = network(cable("a", "b", 0.01, limit_a=amps(most_kva)), losses=losses)
        demand = {"b": load("b", [50, 200], unserved_cost_per_kwh=2)}
        case = make_case(2, network=wires, demand=demand, assets={"grid": meter | {"node": "a"}})
        return list(stochmg.plan(case).dispatch()["demand.b.unserved_kw"])

    assert short_kw(400, METER) == approx([0, 0], abs=1e-6)
    assert short_kw(150, METER | {"demand_charge_per_kw_month": 1}) == approx([0, 50], abs=3)


def test_a_starting_charge_is_free_only_where_the_horizon_counts_once():
    battery = {"type": "battery", "size_kwh": 10, "initial_soc": 1} | LOSSLESS
    assets = {"grid": GRID | {"import_price_per_kwh": 1}, "b": battery}
    case = make_case(2, demand=DEMAND, assets=assets)
    changes = {}, {"time.repeats_per_year": 3}, {"finance.horizon_years": 3}
    assert [stochmg.plan(case.replace(own)).npc for own in changes] == approx([10, 60, 60])


TARIFF = {"exports": "net_metering", "periods": {"peak": {"hours": "01:00-02:00"}}}
TARIFF["energy"] = [{"period": "peak", "price_per_kwh": 0.3}, {"price_per_kwh": 0.1}]


@pytest.mark.parametrize(
    ("changes", "exported_kwh"),
    [
        ({}, 8),  # the sun's 10 kWh, less the battery's losses
        ({"assets.b.earns_net_metering": True}, 40),
        ({"assets.b.earns_net_metering": False}, 0),
        ({"assets.sun.earns_net_metering": False}, 0),
    ],
)
def test_a_battery_exports_only_what_the_sun_gave_it(changes, exported_kwh):
    assets = {
        "grid": {"type": "grid", "tariff": TARIFF},
        "sun": {"type": "pv", "size_kw": 10, "output_per_kw": [1, 0, 0]},
        "b": {"type": "battery", "size_kwh": 50} | LOSSLESS | {"discharge_efficiency": 0.8},
    }
    case = make_case(
        3, demand={"electricity": {"load_kw": [0, 0, 500]}}, assets=assets, changes=changes
    )
    assert stochmg.plan(case).dispatch()["grid.export_kw"].iloc[1] == approx(exported_kwh, abs=1e-6)


def metered_site(folder, changes=None):
    times = pd.date_range("2023-01-02", periods=8, freq="15min")
    kw = [100, 100, 100, 100, 100, 180, 100, 100]
    pd.DataFrame({"time": times, "kW": kw}).to_csv(folder / "meter.csv", index=False)
    (folder / "co2.csv").write_text("kg/kWh\n0\n1\n")
    grid = METER | {"import_price_per_kwh": [0, 0.01], "co2_kg_per_kwh": {"file": "co2.csv"}}
    demand = {"electricity": {"load_kw": {"file": "meter.csv", "column": "kW"}}}
    assets = {"grid": grid, "b": BOUGHT | {"type": "battery"}}
    return make_case(2, folder=folder, demand=demand, assets=assets, changes=changes)


def test_sizing_sees_the_meters_peaks_and_hourly_inputs_keep_their_meaning(tmp_path):
    plan = stochmg.plan(metered_site(tmp_path))
    # The mean is 110 kW, and the 70 kW above it last a quarter of an hour.
    assert plan.design["b"]["size_kwh"] == approx(17.5)
    assert (len(plan.dispatch()), plan.co2_kg_per_year) == (8, approx(110))
    assert plan.finance.bill.before.total == approx(18 * 180 + 1.2)
    assert plan.record.case["time"]["step_minutes"] == 15


@pytest.mark.parametrize(
    ("changes", "steps"),
    [
        ({"time.step_minutes": 60}, 2),
        ({"assets.grid.demand_charge_per_kw_month": 0}, 2),
        (
            {"assets.grid.tariff": {"demand_window_minutes": 30, "energy": [{"price_per_kwh": 0}]}},
            4,
        ),
    ],
)
def test_the_step_is_no_shorter_than_the_bill_needs_or_the_case_names(tmp_path, changes, steps):
    assert len(stochmg.plan(metered_site(tmp_path, changes)).dispatch()) == steps


def test_a_saved_tree_keeps_the_meters_step(tmp_path):
    level = {"applies_to": "demand.electricity.load_kw", "std": 0.1}
    drawn = {"uncertainty": {"count": 2, "levels": {"type": "factors", "factors": {"f": level}}}}
    stochmg.scenarios(case := metered_site(tmp_path, drawn)).save(tmp_path / "tree", charts=False)
    assert stochmg.plan(tmp_path / "tree").npc == approx(stochmg.plan(case).npc)


def test_a_case_that_must_stay_hourly_warns_of_its_peaks(tmp_path):
    rate = {"energyratestructure": [[{"rate": 0.1, "sell": 0.03}]], "dgrules": "Net Billing Hourly"}
    rate |= dict.fromkeys(("energyweekdayschedule", "energyweekendschedule"), [[0] * 24] * 12)
    (tmp_path / "rate.json").write_text(json.dumps(rate))
    plan = stochmg.plan(metered_site(tmp_path, {"assets.grid.tariff": "rate.json"}))
    assert len(plan.dispatch()) == 2
    assert "hourly_peaks" in [own.kind for own in plan.warnings]


@pytest.mark.parametrize("dispatch", ["rolling", "rules"])
def test_a_controller_keeps_the_reserve(dispatch):
    design = {"b": {"size_kwh": 10, "reserve_kwh": 10}}
    assert stochmg.evaluate(outage_site(), design, dispatch=dispatch).unserved_kwh_per_year == 0


@pytest.mark.parametrize("dispatch", ["rolling", "rules"])
def test_a_controller_exports_no_more_than_the_sun_made(dispatch):
    assets = {
        "grid": {"type": "grid", "tariff": TARIFF},
        "sun": {"type": "pv", "size_kw": 10, "output_per_kw": [1, 0, 0]},
        "b": {"type": "battery", "size_kwh": 50},
        "engine": {"type": "generator", "size_kw": 50, "om_per_kwh": 0.15},
    }
    case = make_case(3, demand={"electricity": {"load_kw": [0, 0, 500]}}, assets=assets)
    run = stochmg.evaluate(case, dispatch=dispatch)
    assert run.dispatch()["grid.export_kw"].sum() <= 10 + 1e-6
    assert run.npc <= 50
    assert not run.to_dict()["replay"]["broken"]
