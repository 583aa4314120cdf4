"""Carrying a fitted mixed model to new rows."""

from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import InputError, check_count, listing
from sm_envmodels.base.prediction import Prediction
from sm_envmodels.mixed import prediction
from sm_envmodels.mixed.panel import long_table, require_columns
from sm_envmodels.mixed.validation import Validation, held_out_record, step_of


class MixedUpdating:
    """The methods of `MixedResults` that predict, or take new data."""

    def _table(self: Any, data: Any) -> pd.DataFrame:
        return long_table(data, *self._record.layout.keys)

    def _prediction(self: Any, labels: pd.Index, *moments: Any) -> Prediction:
        name = self._record.layout.formula.response_name
        return Prediction(*(pd.DataFrame({name: values}, labels) for values in moments))

    def _predicted(self: Any, table: pd.DataFrame) -> Prediction:
        rows, upper = prediction.predictable(self._record, table)
        moments = self._predictor.predict(rows, upper, self._coefficient_covariance)
        return self._prediction(self._record.layout.labels(rows), *moments)

    def get_prediction(
        self: Any, start: Any = None, end: Any = None, *, exog: pd.DataFrame | None = None
    ) -> Prediction:
        """Predictions by time, site and layer, on the scale of the formula's response.

        Without ``exog``, each row of the record is predicted from the earlier steps and the
        response above it, taking the parameters as known.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last step of the record to give, by position or date.
        exog : DataFrame, optional
            Predict these rows instead, from the whole record, as `get_forecast` does. Their times
            may lie inside the record, to fill its gaps. A frame given first is taken as ``exog``.
        """
        if isinstance(start, pd.DataFrame) and exog is None:
            start, exog = None, start
        if exog is not None:
            if start is not None or end is not None:
                raise InputError("The rows of exog say which times to predict: omit start and end.")
            return self._predicted(self._table(exog))
        record, count = self._record, len(self._record.index)

        def position(bound: Any, name: str) -> int:
            if isinstance(bound, int | np.integer):
                return int(bound + count * (bound < 0))
            return step_of(record, bound, name) - record.first

        first = 0 if start is None else position(start, "start")
        last = count - 1 if end is None else position(end, "end")
        if max(first, last) >= count:
            raise InputError("That reaches past the record. Call get_forecast(exog=...).")
        kept = (record.step >= first) & (record.step <= last)
        return self._prediction(record.labels[kept], *(part[kept] for part in self._one_step))

    def get_forecast(
        self: Any, steps: int | None = None, exog: pd.DataFrame | None = None
    ) -> Prediction:
        """New measurements after the record, by time, site and layer.

        The variance covers the noise, the random effects and the coefficients. A lower layer uses
        the response above it where ``exog`` holds that. Otherwise it uses the forecast of the row
        above, and takes on that forecast's uncertainty.

        Parameters
        ----------
        steps : int, optional
            How many steps ahead to give. The default is all that ``exog`` holds.
        exog : DataFrame
            Rows like the model's data, with or without the response. It may be left out if the
            formula has no covariates.
        """
        record, layout = self._record, self._record.layout
        if steps is not None:
            check_count("steps", steps)
        if exog is None:
            if needed := [n for n in layout.formula.covariate_columns if n not in layout.keys]:
                raise InputError(
                    f"A forecast needs the coming rows, with {listing(layout.keys + needed, 20)}: "
                    "get_forecast(exog=...)."
                )
            return self._predicted(prediction.coming_rows(record, steps or 1))
        table = self._table(exog)
        ahead = layout.grid.steps(pd.Index(table[layout.time])) - record.last
        if ahead.min() < 1:
            raise InputError(
                f"exog has times up to the record's last step, {listing(record.index[-1:])}. "
                "Call get_prediction(exog=...) for those."
            )
        if steps is not None and not ahead.min() <= steps <= ahead.max():
            raise InputError(
                f"exog runs from {ahead.min()} to {ahead.max()} steps ahead, not {steps}."
            )
        return self._predicted(table[ahead <= (steps or ahead.max())])

    def validate(self: Any, data: pd.DataFrame) -> Validation:
        """Predict measured rows that the fit did not see, and compare (section 4.1)."""
        notes: list[str] = []
        record = held_out_record(self._record, self._table(data), notes)
        upper = np.where(record.above >= 0, record.rows.response[record.above], np.nan)
        mean, variance = self._predictor.predict(record.rows, upper, self._coefficient_covariance)
        wrapper = self.model._res_classes["fit"][1]
        return Validation(wrapper(self), record, mean, variance, notes)

    def append(
        self: Any, data: pd.DataFrame, refit: bool = False, fit_kwargs: dict[str, Any] | None = None
    ) -> Any:
        """Results for the record with more rows. The arguments are those of `apply`."""
        old, new, formula = (
            self.model._arguments["data"],
            self._table(data),
            self._record.layout.formula,
        )
        require_columns(new, formula.response_columns + formula.covariate_columns)
        # Joining dates to step numbers would hide the mismatch, which this names.
        self._record.layout.grid.steps(pd.Index(new[self._record.layout.time]))
        joined = pd.concat([old, new])
        for name in old.select_dtypes("category"):
            levels = old[name].cat.categories
            added = pd.Index(joined[name].dropna().unique().tolist()).difference(levels)
            every = [*levels, *added]
            joined[name] = pd.Categorical(joined[name], every, old[name].cat.ordered)
        return self.apply(joined, refit, fit_kwargs)

    def apply(
        self: Any, data: pd.DataFrame, refit: bool = False, fit_kwargs: dict[str, Any] | None = None
    ) -> Any:
        """Results for other data.

        The parameters and their standard errors are kept unless ``refit`` is true, which new
        sites need. ``fit_kwargs`` go to ``fit``.
        """
        if refit:
            model = self.model.clone(data)
            with model._holding(self._fixed_params):
                return model.fit(**(fit_kwargs or {}))
        arguments = self.model._arguments
        basis = arguments["data"] if arguments["basis"] is None else arguments["basis"]
        results = self._carried_to(self.model.clone(data, basis=basis), False, fit_kwargs)
        names = self.model.param_names
        results._results._earlier_covariance = pd.DataFrame(self._covariance, names, names)
        return results

    def get_smoothed_decomposition(self, *args: Any, **kwargs: Any) -> Any:
        """Not available: statsmodels would leave out the regression's part."""
        raise NotImplementedError("Call random_effects().")
