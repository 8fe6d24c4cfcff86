"""Small networks, and an AC power flow that shares no code with the product."""

import numpy as np
from scipy.optimize import fsolve

from tests.support import make_case

KV = 10


def cable(start, end, ohm=1.0, x_ohm=None, **more):
    ends = {"from_node": start, "to_node": end, "length_m": 1000}
    return ends | {"r_ohm_per_km": ohm, "x_ohm_per_km": ohm if x_ohm is None else x_ohm} | more


def amps(kva):
    return kva / (3**0.5 * KV)


def network(*cables, **more):
    nodes = list(dict.fromkeys(c[end] for c in cables for end in ("from_node", "to_node")))
    named = {c["from_node"] + c["to_node"]: c for c in cables}
    return {"nodes": nodes, "voltage_kv": KV, "cables": named} | more


def load(node, kw, **more):
    return {"carrier": "electricity", "node": node, "load_kw": kw} | more


def grid(node="a", price=0.1, **more):
    return {"type": "grid", "node": node, "import_price_per_kwh": price} | more


def sized(kind, node, most, price, **more):
    key = "kwh" if kind == "battery" else "kw"
    sizes = {f"size_{key}": {"max": most}, f"capex_per_{key}": price, "life_years": 1}
    return {"type": kind, "node": node} | sizes | more


def village(steps=6, seed=0, *, meshed=False, changes=None, **tables):
    """Four nodes with PV and storage to place, and two years of different sun."""
    rng = np.random.default_rng(seed)
    cables = [
        cable("a", "b", 2, 3, limit_a=amps(1500), b_us_per_km=50),
        cable("b", "c", 3, 1, limit_a=amps(700)),
        cable("d", "b", 2, 2),
        *[cable("c", "d", 1, 4, limit_a=amps(400)), cable("a", "d", 6, 2)] * meshed,
    ]
    sun = rng.uniform(0, 1, (2, steps)) * (np.arange(steps) % 3 > 0)
    short = {"unserved_cost_per_kwh": 5, "power_factor": 0.9}
    written = {
        "network": network(*cables, min_voltage_pu=0.93, max_voltage_pu=1.03),
        "demand": {node: load(node, rng.uniform(100, 450, steps), **short) for node in "bcd"},
        "assets": {
            "grid": grid(price=rng.uniform(0.1, 0.4, steps), export_price_per_kwh=0.08),
            "pv": sized("pv", ["c", "d"], 4000, 0.03 * steps, output_per_kw=sun[0]),
            "store": sized("battery", ["b", "c"], 1000, 0.01 * steps),
        },
        "scenarios": [
            {"name": "one"},
            {"name": "two", "set": {"assets.pv.output_per_kw": sun[1]}},
        ],
    }
    return make_case(steps, changes=changes, **written | tables)


def exact_ac(cables, injected_kva, slack="a"):
    """Voltages (pu) by node and the series losses (kW), from Kirchhoff's laws in volts and amps."""
    nodes = [slack, *(node for node in injected_kva if node != slack)]
    phase_v = 1000 * KV / 3**0.5

    def solved(x):
        volts = dict(zip(nodes, phase_v * np.append(1, x[0::2] + 1j * x[1::2]), strict=True))
        out, lost_kw = dict.fromkeys(nodes, 0j), 0.0
        for own in cables:
            ohm = complex(own["r_ohm_per_km"], own["x_ohm_per_km"])
            current = (volts[own["from_node"]] - volts[own["to_node"]]) / ohm
            lost_kw += 3 * abs(current) ** 2 * ohm.real / 1000
            for node, sign in ((own["from_node"], 1), (own["to_node"], -1)):
                out[node] += sign * current + 0.5e-6j * own.get("b_us_per_km", 0) * volts[node]
        miss = np.array([3e-3 * volts[n] * np.conj(out[n]) - injected_kva[n] for n in nodes[1:]])
        return np.column_stack([miss.real, miss.imag]).ravel(), volts, lost_kw

    _, volts, lost_kw = solved(fsolve(lambda x: solved(x)[0], [1.0, 0.0] * (len(nodes) - 1)))
    return {node: abs(value) / phase_v for node, value in volts.items()}, lost_kw
