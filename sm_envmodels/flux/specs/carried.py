"""Parameters that were fitted under an earlier edition, or to flow of another step."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.flux.engine.component import Component
from sm_envmodels.flux.specs.earlier.editions import LATER_PARAMS

#: The starts of the names that only flow within the day has, and of the name before each.
_WITHIN_DAY = {
    "sd.hysteresis.": "sd.history_when_wet.",
    "sd.spell_hours.": "sd.spell_short.",
    "days.spell_hours.": "days.spell_short.",
}


def by_name(params: Any, names: list[str], held: Collection[str] = ()) -> pd.Series | None:
    """None for values by position, unless their number is that of a related model."""
    is_labelled = isinstance(params, pd.Series) and params.index.inferred_type == "string"
    if is_labelled or isinstance(params, dict):
        return pd.Series(params, dtype=float)
    daily, timed = [name for name in names if not name.startswith(tuple(_WITHIN_DAY))], []
    for name in daily:
        later = (new + name[len(old) :] for new, old in _WITHIN_DAY.items() if name.startswith(old))
        timed += [name, *later]
    related = [[name for name in names if not name.startswith(LATER_PARAMS)], daily, timed]
    if np.size(params) not in (len(names), len(names) - len(held)):
        for known in ([n for n in own if n not in left] for left in (held, ()) for own in related):
            if np.size(params) == len(known):
                return pd.Series(np.ravel(params), known)
    return None


def for_days(params: pd.Series, parts: Sequence[Component], transformed: bool = True) -> pd.Series:
    """Without the parameters of flow within the day, for the components that take flow by days.

    From one day to the next, the departure within the day is noise. So its variance joins that.
    """
    found = params.copy()
    for part in parts:
        name, states = part.spec.series[0], part.spec.state_names
        hours, noise = f"sd.spell_hours.{name}", f"sd.noise.{name}"
        if f"spell_short.{name}" not in states or f"spell_hours.{name}" in states:
            continue
        if hours in params and noise in params:
            # The two departures have the same loading.
            loading = part.observations.steps.rows.loadings[:, states.index(f"spell_short.{name}")]
            sizes = params[[noise, hours]] if transformed else np.exp(params[[noise, hours]])
            both = np.sqrt(sizes**2 @ [1, np.mean(loading**2)])
            found[noise] = both if transformed else np.log(both)
        found = found.drop([start + name for start in _WITHIN_DAY], errors="ignore")
    if len(found) < len(params):
        text = (
            "These parameters were fitted to flow within the day, and this record goes by days. "
            "The scatter within the day now counts as noise. Fit again for this record's own."
        )
        warn(Notice(text, "parameters_by_day"))
    return found
