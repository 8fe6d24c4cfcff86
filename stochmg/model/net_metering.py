"""Only some sources earn a retail credit for exports."""

from __future__ import annotations

from stochmg.algebra import Expr, add
from stochmg.assets.base import ELECTRICITY, BackupStore
from stochmg.model.operation import Account, Ledger


def limit_net_metering(ledger: Ledger) -> None:
    r"""State the limit on exports, after every asset's operation.

    Notes
    -----
    Row `net_metering.exports`: net-metered exports $J_t$ come from the output $P_t$ of the assets
    that earn the credit, less what batteries take of it, $s_t$, plus what they give back, $g_t$.

    $$
    J_t \le \sum P_t - \sum s_t + \sum g_t
    $$

    Rows `net_metering.STORE.in_kw.upper`, `net_metering.STORE.out_kw.upper`,
    `net_metering.STORE.held`, `net_metering.STORE.held_kwh.upper`, `net_metering.stored`: that
    energy is a part $V_t$ of each battery's level, and has the same losses.

    $$
    s_t \le c_t, \qquad g_t \le d_t, \qquad V_t \le L_t, \qquad \sum s_t \le \sum P_t, \qquad
    V_t = (1 - \delta)^{h_t} V_{t-1} + h_t (\eta^c s_t - g_t / \eta^d)
    $$
    """
    sold, earning, others = [], [], {}
    for flow in ledger.flows.get(ELECTRICITY, []):
        name = flow.asset_name
        if (asset := ledger.assets.get(name)) is None or flow.column.endswith(".unserved_kw"):
            continue
        if name in ledger.sold_whole or flow.column.endswith(".sold_kw"):
            continue
        if flow.direction < 0:
            sold += [flow.kw] * asset.net_metered()
        elif not flow.external and ledger.program.extent(flow.kw)[1].any():
            if asset.earns_credit:
                earning.append(flow.kw)
            else:
                others[name] = asset
    if not (sold and others):
        return
    account, made_kw, columns = Account(ledger, "net_metering"), add(earning), ledger.columns
    stored: list[Expr] = []
    returned: list[Expr] = []
    for name, asset in others.items():
        store, hours = asset.in_outage(), ledger.timeline.hours
        flows = [columns.get(f"{name}.{way}_kw") for way in ("charge", "discharge")]
        if not isinstance(store, BackupStore) or asset.earns_net_metering is False:
            account.note(f"{name} earns no credit, so nothing is exported from it.")
        elif earning and flows[0] is not None and flows[1] is not None:
            stored.append(account.variable(f"{name}.in_kw", upper=flows[0]))
            returned.append(account.variable(f"{name}.out_kw", upper=flows[1]))
            gain_kw = (
                stored[-1] * store.charge_efficiency - returned[-1] / store.discharge_efficiency
            )
            level_kwh = columns[f"{name}.level_kwh"]
            held_kwh = account.level(
                f"{name}.held_kwh",
                gain_kw * hours,
                upper=float(account.largest(level_kwh).max()),
                kept=(1 - store.self_discharge_per_hour) ** hours,
            )
            account.constrain(f"{name}.held_kwh.upper", held_kwh <= level_kwh)
    if stored:
        account.constrain("stored", add(stored) <= made_kw)
    account.constrain("exports", add(sold) <= made_kw - add(stored) + add(returned))
