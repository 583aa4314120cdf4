"""The specs by name, the terms that any of them can take on, and what each needs of a record."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import InputError
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.flux.engine.component import Component, Sampling
from sm_envmodels.flux.engine.grid import Samples
from sm_envmodels.flux.engine.inference import Inference
from sm_envmodels.flux.engine.spec import Spec
from sm_envmodels.flux.engine.terms import Term
from sm_envmodels.flux.record.record import Record
from sm_envmodels.flux.specs.adaptive import FEWEST, Builder
from sm_envmodels.flux.specs.breaks import breaks, method_changes
from sm_envmodels.flux.specs.earlier.editions import FIRST, SECOND
from sm_envmodels.flux.specs.editions import Edition
from sm_envmodels.flux.specs.events import events
from sm_envmodels.flux.specs.helske import FORMS, Equation7
from sm_envmodels.flux.specs.hydrograph import Hydrograph
from sm_envmodels.flux.specs.scatter import odd_years
from sm_envmodels.flux.specs.sensor import sensor
from sm_envmodels.flux.specs.setting import Setting
from sm_envmodels.flux.specs.shifts import shifts

SPECS = ("adaptive", *FORMS)
#: By the format of saved results that brought each in.
EDITIONS = {1: FIRST, 2: SECOND, 3: Edition()}
CURRENT = max(EDITIONS)
#: Each gives its term for a constituent, or None if the record has no use for it.
ADDED = (breaks, sensor, method_changes, events, shifts, odd_years)


def _added(setting: Setting) -> list[Term]:
    return [term for make in ADDED if (term := make(setting)) is not None]


def _settings(record: Record, edition: Edition, power: float) -> list[Setting]:
    """Constituents that were sampled over the same years share their measures of the flow."""
    found, known = [], dict[object, tuple[Hydrograph, dict]]()
    for name, samples in record.samples.items():
        span = (samples.start.min(), samples.end.max()) if edition.flow.margin else (0, 0)
        if span not in known:
            known[span] = Hydrograph(record.grid, span[0], span[1], edition.flow), {}
        found.append(Setting(name, record, edition, known[span][0], samples, power, known[span][1]))
    return found


def _adaptive(record: Record, edition: Edition) -> list[Component]:
    covariates = record.grid.exog.shape[1]
    record.check_enough(FEWEST + covariates, 3 + covariates)
    return [Builder(each, _added).build() for each in _settings(record, edition, edition.power)]


def _equation7(record: Record, name: str, edition: Edition) -> list[Component]:
    form, grid, tables = FORMS[name], record.grid, dict(record.samples)
    coefficients = 1 + len(form.flow_terms) + grid.exog.shape[1]
    record.check_enough(coefficients + (7 if form.level else 3), coefficients + 2)
    if name == "local_level":
        if "flow" in tables:
            raise InputError("With spec='local_level', no constituent may be named 'flow'.")
        logs = np.log1p(record.flow.to_numpy())
        tables["flow"] = Samples.daily(logs, logs)
    values = pd.DataFrame({k: pd.Series(own.values, own.day) for k, own in tables.items()})
    # The series are fitted together, so they measure the flow alike.
    settings = _settings(record, replace(edition, flow=replace(edition.flow, margin=None)), 0)
    hydrograph = settings[0].hydrograph
    own = Equation7(form, values.reindex(grid.day), hydrograph.now, list(grid.exog.columns))
    terms = [own, *(term for setting in settings for term in _added(setting))]
    sampling = Sampling.of(grid, hydrograph, list(tables.values()))
    return [Component(Spec(list(tables), terms, Inference()), sampling)]


def build_components(record: Record, spec: str, edition: Edition) -> list[Component]:
    """The groups of series that a spec fits together."""
    with single_threaded():
        return (
            _adaptive(record, edition) if spec == "adaptive" else _equation7(record, spec, edition)
        )
