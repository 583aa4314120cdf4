"""The specs by name, and what each needs of a record."""

import numpy as np

from sm_envmodels.base.errors import InputError
from sm_envmodels.flux.estimation import Component
from sm_envmodels.flux.helske import FORMS, HelskeSpec
from sm_envmodels.flux.record import Record

SPECS = tuple(FORMS)


def build_components(record: Record, spec: str) -> list[Component]:
    """The groups of series that a spec fits together."""
    form, drivers = FORMS[spec], record.drivers
    coefficients = 1 + len(form.flow_terms) + drivers.exog.shape[1]
    record.check_enough(coefficients + (7 if form.level else 3), coefficients + 2)
    values, lower, upper = record.values, record.lower, record.upper
    if spec == "local_level":
        if "flow" in values:
            raise InputError("With spec='local_level', no constituent may be named 'flow'.")
        flow = np.log1p(record.flow)
        values, lower, upper = (frame.assign(flow=flow) for frame in (values, lower, upper))
    return [Component(HelskeSpec(form, values, drivers), drivers, lower, upper)]
