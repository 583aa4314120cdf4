"""Carrying a fitted load model to more data, or to other data."""

from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import InputError, listing
from sm_envmodels.base.records import dated_frame


def _joined(old: Any, new: Any, what: str) -> Any:
    """The old rows and the new. A day may not be in both: it would silently count twice."""
    if new is None:
        return old
    if old is None:
        raise InputError(f"The model has no {what} to add to.")
    first = dated_frame(old, what, "concentration" if what == "samples" else what)
    if isinstance(new, pd.Series | pd.DataFrame) and not len(new):
        return old
    if isinstance(new, pd.Series) and new.name is None and first.shape[1] > 1:
        raise InputError(f"Name the new Series of {what}: one of {listing(first.columns)}.")
    second = dated_frame(new, what, first.columns[0])
    if what == "flow" and second.shape[1] == 1:
        second.columns = first.columns
    unknown = second.columns.difference(first.columns)
    if len(unknown):
        raise InputError(f"The model's {what} do not include {listing(unknown)}.")
    first, second = first.dropna(how="all"), second.dropna(how="all")
    repeated = second.index.intersection(first.index)
    if len(repeated):
        raise InputError(f"The model already has {what} for {listing(repeated)}. Call apply().")
    joined = pd.concat([first, second]) if len(second) else first
    notes = [*old.attrs.get("notes", []), *new.attrs.get("notes", [])]
    stated = all(part.attrs.get("units_stated") for part in (old, new))
    joined.attrs = {"notes": list(dict.fromkeys(notes)), "units_stated": stated}
    return joined


class FluxUpdating:
    """The methods of `FluxResults` that take new data."""

    model: Any
    _carried_to: Any

    def append(
        self,
        samples: Any = None,
        flow: Any = None,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
    ) -> Any:
        """Results for the record with more samples, more days of flow, or both.

        The parameters are kept unless ``refit`` is true.
        """
        new = {"samples": samples, "flow": flow, "exog": exog}
        data = {what: _joined(self.model._arguments[what], new[what], what) for what in new}
        return self._carried_to(self.model.clone(**data), refit, fit_kwargs)

    def apply(
        self,
        samples: Any,
        flow: Any = None,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
    ) -> Any:
        """Results for other samples of the same constituents, and other flow if it is given.

        The parameters are kept unless ``refit`` is true; the coefficients are estimated anew.
        """
        names = self.model.constituents
        if isinstance(samples, pd.DataFrame):
            # The correlations are named by the order of the columns.
            ranks = [names.index(n) if n in names else -1 for n in map(str, samples.columns)]
            samples = samples.iloc[:, np.argsort(ranks, kind="stable")]
        options = {} if exog is None else {"exog": exog}
        return self._carried_to(self.model.clone(samples, flow, **options), refit, fit_kwargs)

    def get_smoothed_decomposition(self, *args: Any, **kwargs: Any) -> Any:
        """Not available: statsmodels would leave out the regression's part."""
        raise NotImplementedError("Call plot_effects() or plot_coefficients().")
