"""The terms of the nine models, and their centring."""

from numbers import Integral
from typing import Any

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError

TERMS = ("const", "lnQ", "lnQ2", "sin", "cos", "dtime", "dtime2")
#: Each model's places among `TERMS`, in the order of LOADEST's a0, a1 and so on.
MODELS = {
    1: [0, 1],
    2: [0, 1, 2],
    3: [0, 1, 5],
    4: [0, 1, 3, 4],
    5: [0, 1, 2, 5],
    6: [0, 1, 2, 3, 4],
    7: [0, 1, 3, 4, 5],
    8: [0, 1, 2, 3, 4, 5],
    9: [0, 1, 2, 3, 4, 5, 6],
}


def check_model(model: Any) -> None:
    is_number = isinstance(model, Integral) and not isinstance(model, bool)
    if model is not None and not (is_number and 0 <= model <= len(MODELS)):
        raise InputError(
            f"model must be a number from 1 to 9, or None to choose by AIC; got {model!r}."
        )


def centre(values: Array) -> float:
    """The point about which the values and their squares are uncorrelated."""
    apart = values - values.mean()
    return float(values.mean() + (apart**3).sum() / (2 * (apart**2).sum() or 1))


def terms(log_flow: Array, years: Array) -> Array:
    """The columns of `TERMS`, from centred log flow and centred decimal time."""
    angle = 2 * np.pi * years
    return np.column_stack(
        [np.ones(len(years)), log_flow, log_flow**2, np.sin(angle), np.cos(angle), years, years**2]
    )
