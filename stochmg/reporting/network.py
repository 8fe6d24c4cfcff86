"""A result's network in the terminal."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from rich.console import Console

from stochmg.reporting.terminal import number, section

_AC = {
    "min_voltage_pu": ("Lowest voltage", "{:.4f} pu"),
    "max_voltage_pu": ("Highest voltage", "{:.4f} pu"),
    "max_loading": ("Highest loading", "{:.1%}"),
    "voltage_error_pu": ("Error of the linear voltages", "{:.5f} pu"),
}


def print_network(out: Console, result: dict[str, Any]) -> None:
    if network := result.get("network"):
        section(out, "Network, in the worst step", extreme_rows(result), right=[1])
        if checked := network.get("ac_check"):
            title = f"AC power flow of {checked['steps']:,} steps, by pandapower"
            section(out, title, checked_rows(checked), right=[1])


def extreme_rows(result: dict[str, Any]) -> Iterator[list[str]]:
    network = result["network"]
    for key, (label, form) in _AC.items():
        places = [own for own in network["nodes"] + network["links"] if own.get(key) is not None]
        if key == "max_loading":  # a pipe that was sized is full by design
            places = [link for link in places if link["carrier"] == "electricity"]
        if places:
            worst = (min if key.startswith("min") else max)(places, key=lambda own: own[key])
            yield [label, form.format(worst[key]), f"at {worst['name']}"]
        elif network.get(key) is not None:
            yield [label, form.format(network[key]), "against the AC solution"]
    if losses_kwh := result["figures"].get("network.losses_kwh_per_year"):
        yield ["Electrical losses", f"{number(losses_kwh)} kWh", "a year, on average"]


def checked_rows(checked: dict[str, Any]) -> Iterator[list[str]]:
    for key, (label, form) in _AC.items():
        if worst := checked.get(key):
            where = f"at {worst['at']}, {worst['time']}, in {worst['scenario']}"
            yield [label, form.format(worst["value"]), where]
    yield ["Limits", "kept" if checked["within_limits"] else "NOT kept"]
