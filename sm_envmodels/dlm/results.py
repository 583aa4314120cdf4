"""The results of a maximum likelihood fit, at either stage."""

from typing import Any

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.results import EnvResults
from sm_envmodels.dlm.summaries import setting_facts


class DLMResults(EnvResults):
    """Results of `SeasonalDLM.fit` and `DiscountRegression.fit`.

    They take the parameters, and the mean of any predictor draws, as true. ``sample()`` carries
    the uncertainty of both. For `DiscountRegression`, ``exog`` or ``predictors`` gives the
    predictors on new steps; it may be left out where the model's own already cover them.
    """

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | setting_facts(self.model._settings)

    def _notes(self) -> list[str]:
        return [*super()._notes(), *self.model._data_notes, *self.model._fit_notes]

    def _stored_state(self) -> dict[str, Any]:
        return super()._stored_state() | {"knows_centre": True}

    def _first_state(self, step: int) -> tuple[Array, Array]:
        """The prior of the first state is vague, so a new record starts where this one did."""
        if step:
            return super()._first_state(step)
        smoothed = self.model.smooth(self.params, includes_fixed=True, return_ssm=True)
        return smoothed.smoothed_state[:, 0], smoothed.smoothed_state_cov[:, :, 0]
