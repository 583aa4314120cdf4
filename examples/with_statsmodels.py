# %% [markdown]
# # Mixing with ordinary statsmodels code
#
# The models here are `MLEModel` subclasses, and their tables are pandas objects. So statsmodels'
# idioms work on them, and their output feeds statsmodels' own models. The river is simulated, with
# phosphorus falling by 4% a year.

# %%
import os
import tempfile
from pathlib import Path

import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import sm_envmodels as sme

years = 4 if os.environ.get("SM_ENVMODELS_QUICK") else 12
river = sme.datasets.simulate_river(years=years, samples_per_year=24, trend=-0.04)
samples, flow = river.samples["tp"], river.flow

# %% [markdown]
# ## Fixed parameters and a likelihood-ratio test
#
# Do the flow coefficients drift? The variances are on the edge of their range under the null, so
# the χ² p-value is conservative.

# %%
model = sme.FluxModel(samples, flow, spec="helske")
free = model.fit()
with model.fix_params({"sigma2.logq.tp": 0, "sigma2.invlogq.tp": 0}):
    steady = model.fit()
print(f"p = {stats.chi2.sf(2 * (free.llf - steady.llf), 2):.2f}")
print(steady.conf_int().dropna())

# %% [markdown]
# ## Our residuals in statsmodels' tools
#
# A plain rating curve has no season. A regression of its leave-one-out residuals finds one.

# %%
rating = sme.FluxModel(samples, flow, spec="regression").fit()
left_out = rating.loo_residuals().assign(angle=lambda d: 2 * np.pi * d["date"].dt.day_of_year / 365)
print(smf.ols("residual ~ np.sin(angle) + np.cos(angle)", left_out).fit().summary().tables[1])
sm.qqplot(left_out["standardized"], line="45")

# %% [markdown]
# ## Our loads in statsmodels' models
#
# Monthly loads are an ordinary series. This regression with AR(1) errors estimates the trend,
# though its standard error treats the loads as measured. `trend()` does not.

# %%
results = sme.FluxModel(samples, flow).fit()
monthly = results.daily().set_index("date")[["load"]].resample("MS").sum().to_period()
monthly["runoff"] = flow.resample("MS").sum().to_numpy()
terms = np.log(monthly[["runoff"]]).assign(year=np.arange(len(monthly)) / 12)
arima = sm.tsa.ARIMA(np.log(monthly["load"]), terms, order=(1, 0, 0))
print(f"Yearly change: {arima.fit(method='innovations_mle').params['year']:.3f} (truth: -0.040)")

# %% [markdown]
# ## Our bias correction on statsmodels' fits
#
# Undoing a logarithm gives a median. The factor restores the mean.

# %%
ols = smf.ols("np.log(load) ~ np.log(runoff)", monthly).fit()
factor = sme.correction_factor(ols, "smearing")
total = np.exp(ols.fittedvalues).sum()
print(f"Raw {total:,.0f} kg, corrected {factor * total:,.0f}, truth {river.load['tp'].sum():,.0f}")

# %% [markdown]
# ## Saving and loading

# %%
with tempfile.TemporaryDirectory() as folder:
    results.save(Path(folder) / "fit.pickle")
    again = sm.load(Path(folder) / "fit.pickle")
print(again.params.equals(results.params))
