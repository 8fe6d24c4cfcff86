"""Write networks with pandapower, each with its own AC solution, for the tests of the import.

Run it where pandapower can build networks, which needs pandas 2.
"""

import json
from pathlib import Path

import pandapower as pp
from pandapower.networks import create_cigre_network_mv

HERE = Path(__file__).parent


def works():
    """A loop, a tap, twin cables, a capacitor, switches of both kinds and a scaled load."""
    net = pp.create_empty_network()
    top = pp.create_bus(net, 110, name="top")
    a, b, c, twin = (pp.create_bus(net, 20, name=n) for n in ("a", "Süd 1.2", "c", "twin"))
    pp.create_ext_grid(net, top, vm_pu=1.02)
    pp.create_transformer(net, top, a, "25 MVA 110/20 kV", tap_pos=-2)
    kind = "NA2XS2Y 1x95 RM/25 12/20 kV"
    pp.create_line(net, a, b, 6, kind, parallel=2)
    pp.create_line(net, b, c, 4, kind)
    pp.create_line(net, a, c, 9, "48-AL1/8-ST1A 20.0")
    pp.create_line(net, a, c, 1, kind, in_service=False)
    pp.create_switch(net, a, pp.create_line(net, a, b, 3, kind), "l", closed=False)
    pp.create_switch(net, c, twin, "b")
    pp.create_shunt(net, b, q_mvar=-0.4)
    pp.create_load(net, b, 4, 1.5)
    pp.create_load(net, twin, 6, 1, scaling=0.5)
    return net


def solved(net):
    pp.runpp(net, numba=False, trafo_model="pi")
    return {
        "voltage_pu": dict(zip(net.bus.name, net.res_bus.vm_pu.round(8), strict=True)),
        "import_kw": round(1000 * net.res_ext_grid.p_mw.sum(), 4),
        "max_loading": max(*net.res_line.loading_percent.dropna(), *net.res_trafo.loading_percent)
        / 100,
    }


if __name__ == "__main__":
    small = works()
    for table in [name for name, own in small.items() if getattr(own, "empty", False)]:
        del small[table]
    small.std_types = {}
    pp.to_json(small, str(HERE / "works.json"))
    found = {"cigre_mv": solved(create_cigre_network_mv()), "works.json": solved(works())}
    found["pandapower"] = pp.__version__
    (HERE / "solved.json").write_text(json.dumps(found, indent=1) + "\n", encoding="utf-8")
