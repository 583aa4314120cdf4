"""The results of a maximum likelihood fit, at either stage."""

from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.covariance import square_root
from sm_envmodels.base.errors import InputError, check_choice, check_count, listing
from sm_envmodels.base.prediction import Prediction, squeezed
from sm_envmodels.base.results import EnvResults
from sm_envmodels.base.rng import Seed, generator
from sm_envmodels.dlm.grid import extended_index, future_index, numeric_frame, within
from sm_envmodels.dlm.predictors import joined_predictors


class DLMResults(EnvResults):
    """Results of `SeasonalDLM.fit` and `DiscountRegression.fit`.

    They take the parameters, and the mean of any predictor draws, as true. ``sample()`` carries
    the uncertainty of both. The ``predictors`` arguments are for `DiscountRegression`; they may be
    left out where the model's own predictors already cover the new steps.
    """

    def _interval_scales(self) -> list[str]:
        return ["log" if name.startswith("sigma2") else "atanh" for name in self.model.param_names]

    def _hessian(self, free: Array) -> Array:
        def score(params: Array) -> Array:
            try:
                return self.model._value_and_score(params)[1]
            except InputError:
                return np.full(len(params), np.nan)

        hessian = self._hessian_from_score(score, free, 1e-4)
        self.model.update(self.params, includes_fixed=True)
        return hessian

    def _facts(self) -> dict[str, Any]:
        return {**super()._facts(), **self.model._settings()}

    def _notes(self) -> list[str]:
        return [*super()._notes(), *self.model._data_notes, *self.model._fit_notes()]

    def _matrix(self, name: str, step: int = -1) -> Array:
        """A system matrix at a step. Beyond the record it stays as it ended, as through a gap."""
        matrices = getattr(self.filter_results, name)
        return matrices[:, :, min(step, matrices.shape[2] - 1)]

    def _position(self, label: Any, side: int) -> int:
        """The step of a position or date; of a span such as a year, its first or last step."""
        index = self.model._frame.index
        if isinstance(label, int | np.integer):
            if label < -len(index):
                raise InputError(f"Step {label} lies before the record.")
            return int(label) + (len(index) if label < 0 else 0)
        try:
            last = pd.Period(label).end_time if isinstance(label, str) else pd.Timestamp(label)
            beyond = max(int((last - index[-1]) / index.diff()[1:].min()), 0) + 1
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{label!r} is neither a position nor a date of the record."
            ) from error
        index = extended_index(index, beyond)
        return int(within(index, (None, label) if side else (label, None), "The date")[side])

    def _moments(self, information_set: str, ahead: int) -> tuple[Array, Array]:
        """The state's mean and covariance at each step of the record, and ``ahead`` more."""
        check_choice("information_set", information_set, ("predicted", "filtered", "smoothed"))
        if getattr(self, f"{information_set}_state") is None:
            raise InputError("These results hold no smoothed states. Call smooth() or fit().")
        means = [*getattr(self, f"{information_set}_state").T[: self.nobs]]
        covariances = [*getattr(self, f"{information_set}_state_cov").T[: self.nobs]]
        mean, covariance = self.predicted_state[:, -1], self.predicted_state_cov[:, :, -1]
        transition = self._matrix("transition")
        for _ in range(ahead):
            means.append(mean)
            covariances.append(covariance)
            mean = transition @ mean
            covariance = transition @ covariance @ transition.T + self._matrix("state_cov")
        return np.array(means), np.array(covariances)

    def get_prediction(
        self,
        start: Any = None,
        end: Any = None,
        dynamic: bool = False,
        *,
        information_set: str = "predicted",
        signal_only: bool = False,
        predictors: Any = None,
    ) -> Prediction:
        """Predictions within the record and beyond it.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last step. By default, the record.
        dynamic : bool
            Not available; must be false.
        information_set : {"predicted", "filtered", "smoothed"}
            Use the data before each step, up to it, or all.
        signal_only : bool
            Leave the observation noise out of the variance.
        predictors : optional
            The predictors on the steps beyond the record.
        """
        if dynamic is not False and dynamic is not None:
            raise NotImplementedError("Call apply() with the earlier rows, then get_forecast().")
        first = 0 if start is None else self._position(start, 0)
        last = max(self.nobs - 1, first) if end is None else self._position(end, -1)
        if last < first:
            raise InputError("end lies before start.")
        ahead, steps = max(last + 1 - self.nobs, 0), slice(first, last + 1)
        index, design = (part[steps] for part in self.model._designs(ahead, predictors))
        state, covariance = (part[steps] for part in self._moments(information_set, ahead))
        mean = np.einsum("tij,tj->ti", design, state)
        variance = np.sum(design @ covariance * design, axis=2).clip(0)
        if not signal_only:
            variance += np.diag(self._matrix("obs_cov"))
        return Prediction(*(pd.DataFrame(a, index, self.model._series) for a in (mean, variance)))

    def get_forecast(
        self, steps: Any = 1, *, signal_only: bool = False, predictors: Any = None
    ) -> Prediction:
        """Forecasts for a number of steps, or up to a date."""
        if not isinstance(steps, str) and not hasattr(steps, "year"):
            check_count("steps", steps)
            steps = self.nobs + steps - 1
        return self.get_prediction(self.nobs, steps, signal_only=signal_only, predictors=predictors)

    def simulate(
        self,
        nsimulations: int,
        *,
        anchor: str = "start",
        repetitions: int | None = None,
        predictors: Any = None,
        rng: Seed = None,
    ) -> pd.DataFrame | pd.Series:
        """Simulate new values from the start of the record, or with ``anchor="end"`` after it.

        The first state is drawn given the data. With ``repetitions`` the columns are
        (series, repetition).
        """
        check_count("nsimulations", nsimulations)
        check_choice("anchor", anchor, ("start", "end"))
        count = 1 if repetitions is None else repetitions
        check_count("repetitions", count)
        random, first = generator(rng), 0 if anchor == "start" else self.nobs
        steps = range(first, first + nsimulations)
        index, design = self.model._designs(max(steps.stop - self.nobs, 0), predictors)

        def normal(covariance: Array) -> Array:
            return square_root(covariance) @ random.standard_normal((len(covariance), count))

        means, covariances = self._moments("predicted" if first else "smoothed", 1)
        state, values = means[first][:, None] + normal(covariances[first]), []
        for step in steps:
            values.append(design[step] @ state + normal(self._matrix("obs_cov")))
            state = self._matrix("transition") @ state + normal(self._matrix("state_cov", step))
        frame = pd.DataFrame(np.reshape(values, (nsimulations, -1)), index[first : steps.stop])
        if repetitions is None:
            return squeezed(frame.set_axis(self.model._series, axis=1))
        return frame.set_axis(
            pd.MultiIndex.from_product([self.model._series, range(count)]), axis=1
        )

    def _same_series(self, endog: Any, index: pd.Index | None = None) -> pd.DataFrame:
        names = self.model._series
        frame = numeric_frame(endog, "response", names[0])
        if isinstance(endog, np.ndarray) and frame.shape[1] == len(names):
            frame = pd.DataFrame(frame.to_numpy(), index, names)
        unknown = frame.columns.difference(names)
        if len(unknown):
            raise InputError(f"The model's series do not include {listing(unknown)}.")
        return frame.reindex(columns=names)

    def _with_data(self, frame: pd.DataFrame, predictors: Any) -> Any:
        if predictors is None:
            return self.model.clone(frame)
        if "predictors" not in self.model._arguments:
            raise InputError("This model has no predictors.")
        return self.model.clone(frame, predictors=predictors)

    def append(
        self,
        endog: Any,
        predictors: Any = None,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
    ) -> Any:
        """Results for the record with later rows added. The parameters stay unless ``refit``."""
        old = self.model._frame
        following = future_index(old.index, len(endog)) if isinstance(endog, np.ndarray) else None
        new = self._same_series(endog, following)
        if new.index.dtype.kind != old.index.dtype.kind or new.index[0] <= old.index[-1]:
            raise InputError(
                f"The new rows must come after the record's last, {listing(old.index[-1:])}. "
                "To change earlier rows call apply()."
            )
        if predictors is not None and "predictors" in self.model._arguments:
            predictors = joined_predictors(self.model._arguments["predictors"], predictors)
        model = self._with_data(pd.concat([old, new]), predictors)
        return self._carried_to(model, refit, fit_kwargs)

    def apply(
        self,
        endog: Any,
        predictors: Any = None,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
    ) -> Any:
        """Results for another record of the same series. The parameters stay unless ``refit``."""
        model = self._with_data(self._same_series(endog), predictors)
        return self._carried_to(model, refit, fit_kwargs)
