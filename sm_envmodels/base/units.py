"""Units of load. Inside the package flow is in m³/s, concentration in mg/L and load in kg.

What is not a mass per volume goes through the same arithmetic. Its `Measure` turns the result into
its own unit of load, and gives the labels.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, listing, reported, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.readings import was_converted
from sm_envmodels.base.unit_names import PLAIN_OTHER, Unit, flow_per_area, split_name, unit_in_cell

#: 1 m³/s at 1 mg/L carries 1 g/s.
KG_PER_DAY = 86.4

KG_PER_UNIT = {"kg": 1.0, "t": 1000.0, "lb": 0.45359237}

#: Yearly runoff in mm outside which lie only deserts and the wettest mountain catchments.
_RUNOFF = (1.0, 8000.0)
_CUBIC_FOOT = 0.3048**3
_USGS_FLOW = re.compile(r"(?i)(?<!\d)(?:00060|00061|72137)(?!\d)|^d(?:ischarge|v)_va$")
_USGS_STAGE = re.compile(r"(?<!\d)00065(?!\d)")
_BACTERIA = re.compile(
    r"(?i)(?:e\W*_?|escherichia\W*_?)coli|(?:fa?ecal|total)?[ _.]?coliforms?|enterococc\w+"
)
_NO_MASS = re.compile(
    r"(?i)(?:specific|sp|electrical)?[ _.]?cond(?:uctivity|uctance)?|ec|turb(?:idity)?|ph"
    r"|(?:water)?[ _.]?temp(?:erature)?"
)


def from_kg(units: str) -> float:
    """The factor that turns kilograms into ``units``."""
    check_choice("units", units, KG_PER_UNIT)
    return 1 / KG_PER_UNIT[units]


@dataclass(frozen=True)
class Measure:
    """A constituent's unit, and that of its loads."""

    unit: str = "mg/L"
    #: What a load is in, or None for a mass.
    amount: str | None = None
    #: That amount, for what would be a kilogram were the values in mg/L.
    per_kg: float = 1.0

    @property
    def is_mass(self) -> bool:
        return self.amount is None

    def load_unit(self, units: str) -> str:
        """The label of loads that were asked for in ``units``."""
        return self.amount or units

    def factor(self, units: str) -> float:
        """What turns value × flow × `KG_PER_DAY` into `load_unit`."""
        factor = from_kg(units)
        return factor if self.is_mass else self.per_kg


def load_factors(measures: Iterable[Measure], units: str) -> Array:
    measures = list(measures)
    factors = np.array([measure.factor(units) for measure in measures])
    # These loads are the numbers that kilograms would be, so they could pass for tonnes.
    others = dict.fromkeys(m.amount for m in measures if not m.is_mass and m.per_kg == 1)
    if units != "kg" and others:
        sentence = f"units={units!r} applies to masses only, so loads in {listing(others)} stay so."
        warn(Notice(f"{sentence} If a column is in mg/L, say so in its name.", "units_ignored"))
    return factors


def _not_a_mass(unit: Unit) -> Measure:
    # A kilogram at 1 mg/L is a million litres, or 1000 m³.
    if unit.amount:
        return Measure(str(unit), unit.amount, float(unit.size * 10**6))
    return Measure(str(unit), f"{unit} × 1000 m³")


def measure_of(name: str, stated: str | None, notes: list[str]) -> Measure:
    """A constituent's measure, from the unit that a reader states for it or else from its name."""
    bare, unit = split_name(name)
    if stated:
        measure = _not_a_mass(unit_in_cell(stated) or Unit(stated))
    elif unit and (unit.amount or PLAIN_OTHER.fullmatch(unit.label)):
        measure = _not_a_mass(unit)
    elif unit and unit.kind == "samples":
        if unit.size != 1:
            reported(
                Notice(
                    f"{name} is taken to be in mg/L, though its name says {unit}. If the name is "
                    "right, pass the samples through read_samples, which converts them.",
                    "unit_in_doubt",
                    name,
                ),
                notes,
            )
        return Measure()
    elif _BACTERIA.fullmatch(bare):
        measure = Measure("count/100 mL", "count", 1e7)
        reported(
            Notice(
                f"{name} is taken to be a count per 100 mL: put its unit in its name.",
                "unit_in_doubt",
                name,
            ),
            notes,
        )
    elif _NO_MASS.fullmatch(bare):
        measure = _not_a_mass(unit or Unit("own unit"))
    else:
        return Measure()
    notes.append(
        Notice(
            f"{name} is not a mass per volume: its loads are in {measure.amount}.",
            "not_a_mass",
            name,
        )
    )
    return measure


def measures_of(
    names: Iterable[str], attrs: dict[Any, Any], notes: list[str]
) -> dict[str, Measure]:
    """Each column's measure. A reader's units go by name, so a new name may have lost one."""
    stated = attrs["units"] if isinstance(attrs.get("units"), dict) else {}
    measures = {name: measure_of(name, stated.get(name), notes) for name in names}
    if lost := [name for name in stated if name not in measures and "columns" in attrs]:
        for name, measure in measures.items():
            unit = split_name(name)[1]
            if name not in attrs["columns"] and not unit and measure.unit not in stated.values():
                sentence = (
                    f"{name} is taken to be in {measure.unit}. If it was read as "
                    f"{listing(lost, 3)}, keep that unit in its name."
                )
                reported(Notice(sentence, "unit_lost", name), notes)
    return measures


def flow_size(name: str, values: Array, notes: list[str]) -> float | None:
    """The size in m³/s of the unit that a plain column of flow names, if it names one."""
    unit = split_name(name)[1]
    if unit is None and _USGS_STAGE.search(name):
        raise InputError(f"{name} is the USGS code of water level, not of flow, which is 00060.")
    is_cubic_feet = unit.label == "ft³/s" if unit else bool(_USGS_FLOW.search(name))
    if is_cubic_feet and was_converted(values):
        notes.append(
            Notice(
                f"{name} holds USGS flows that were already converted to m³/s.", "flow_converted"
            )
        )
        return 1.0
    if is_cubic_feet:
        reported(
            Notice(
                f"{name} is in ft³/s by its name, and was converted to m³/s. If it was in m³/s "
                "already, rename it.",
                "flow_converted",
            ),
            notes,
        )
        return _CUBIC_FOOT
    if unit and unit.kind == "flow" and unit.size == 1:
        return 1.0
    if unit and (unit.kind == "flow" or unit.label.lower().startswith("mm") or flow_per_area(unit)):
        area = "" if unit.kind == "flow" else " if it is given the catchment's area in km²"
        reported(
            Notice(
                f"{name} is taken to be in m³/s, though its name says {unit}. If the name is "
                f"right, convert it, as read_flow does{area}.",
                "unit_in_doubt",
            ),
            notes,
        )
    return None


def check_runoff(flow: pd.Series, area: float) -> float:
    """The mean runoff in mm a year, with a warning if no catchment of this area could have it."""
    runoff = float(flow.mean()) * 86400 * 365.25 / (1000 * area)
    if not _RUNOFF[0] <= runoff <= _RUNOFF[1]:
        guess = "ft³/s or L/s, or the area in square miles"
        guess = guess if runoff > _RUNOFF[1] else "larger units, or the area in hectares or m²"
        warn(
            Notice(
                f"A mean flow of {flow.mean():.4g} m³/s from {area:g} km² is a runoff of "
                f"{runoff:,.1f} mm a year, which hardly any catchment has. Is the flow in {guess}?",
                "unlikely_runoff",
            )
        )
    return runoff
