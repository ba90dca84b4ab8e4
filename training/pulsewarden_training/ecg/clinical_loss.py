"""The clinical loss of Benquet (2021), summed exactly over her Bayesian network.

    complication -> symptoms        artifact -> called_clean
    complication, called_clean -> notified

Below zero, the monitor does more good than harm.
"""

from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import NamedTuple

from pulsewarden.errors import PulsewardenError
from pulsewarden.recordings import read_rows
from pulsewarden.recordings.writing import write_table

_P_COMPLICATION = 0.15
_P_ARTIFACT = 0.15
_P_SYMPTOMS = (0.05, 0.9)
"""The chance of symptoms without and with a complication.

The values are from the paper's text, because its Table V is transposed.
"""
_P_NOTIFIED = (0.05, 0.9)
"""The chance of a notification without and with a complication, if the epoch is called clean.

A flagged epoch never notifies.
"""


class Scenario(NamedTuple):
    """One outcome of the network. Each event is 0 or 1."""

    complication: int
    symptoms: int
    notified: int
    called_clean: int
    artifact: int


SCENARIOS = [
    s for s in map(Scenario._make, product((0, 1), repeat=5)) if s.called_clean >= s.notified
]

PAPER_COSTS: Mapping[Scenario, float] = dict.fromkeys(SCENARIOS, 0.0) | {
    Scenario(0, 1, 0, 1, 0): -3,
    Scenario(0, 0, 0, 1, 0): -4,
    Scenario(0, 1, 0, 0, 0): 4,
    Scenario(0, 1, 1, 1, 1): 4,
    Scenario(0, 0, 1, 1, 1): 3,
    Scenario(0, 1, 0, 1, 1): 4,
    Scenario(1, 1, 0, 1, 1): 12,
    Scenario(1, 0, 0, 1, 1): 14,
    Scenario(1, 1, 1, 1, 0): -12,
    Scenario(1, 0, 1, 1, 0): -14,
    Scenario(1, 1, 0, 0, 0): 8,
    Scenario(1, 0, 0, 0, 0): 10,
}
"""The paper's Table XIII."""


def clinical_loss(
    clean_kept: float, noisy_kept: float, costs: Mapping[Scenario, float] = PAPER_COSTS
) -> float:
    """The expected cost, given the shares of clean and of noisy epochs that are called clean."""

    def chance(happens: int, probability: float) -> float:
        return probability if happens else 1 - probability

    return sum(
        cost
        * chance(s.complication, _P_COMPLICATION)
        * chance(s.symptoms, _P_SYMPTOMS[s.complication])
        * chance(s.artifact, _P_ARTIFACT)
        * chance(s.called_clean, noisy_kept if s.artifact else clean_kept)
        * chance(s.notified, s.called_clean * _P_NOTIFIED[s.complication])
        for s, cost in costs.items()
    )


def write_costs(path: Path, costs: Mapping[Scenario, float]) -> None:
    write_table(path, (*Scenario._fields, "cost"), ((*s, cost) for s, cost in costs.items()))


def read_costs(path: Path) -> dict[Scenario, float]:
    """Read a table written by `write_costs`. A missing scenario keeps the paper's cost."""
    edited: dict[Scenario, float] = {}
    for row in read_rows(path, required=[*Scenario._fields, "cost"]):
        events = [row.number(field) for field in Scenario._fields]
        scenario = Scenario(*map(int, events))
        if scenario not in SCENARIOS or list(scenario) != events:
            raise PulsewardenError(
                f"{path}: {', '.join(f'{event:g}' for event in events)} is no scenario: "
                "each event is 0 or 1, and only an epoch that is called clean can notify"
            )
        if scenario in edited:
            raise PulsewardenError(f"{path} gives two costs for {scenario}")
        edited[scenario] = row.number("cost")
    return {**PAPER_COSTS, **edited}
