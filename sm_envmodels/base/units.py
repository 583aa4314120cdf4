"""Units of load. Inside the package flow is in m³/s, concentration in mg/L and load in kg."""

from sm_envmodels.base.errors import check_choice

#: 1 m³/s at 1 mg/L carries 1 g/s.
KG_PER_DAY = 86.4

KG_PER_UNIT = {"kg": 1.0, "t": 1000.0, "lb": 0.45359237}


def from_kg(units: str) -> float:
    """The factor that turns kilograms into ``units``."""
    check_choice("units", units, KG_PER_UNIT)
    return 1 / KG_PER_UNIT[units]
