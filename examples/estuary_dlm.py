# %% [markdown]
# # Trend, season and a changing effect in a gappy estuary record
#
# Strock, Puggioni and Menden-Deuer ask whether phytoplankton changed after nitrogen pollution was
# cut, and how they depend on nitrogen. Both the response and its driver have long gaps. Stage 1
# describes each pair of series and fills its gaps; stage 2 regresses chlorophyll on draws of
# nitrogen, so that what is unknown about the driver widens the answer.
#
# The estuary here is simulated, so each estimate can be set beside the truth.

# %%
import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sm_envmodels as sme

QUICK = bool(os.environ.get("SM_ENVMODELS_QUICK"))
years, harmonics, draws, burn = (4, 2, 60, 30) if QUICK else (16, 5, 4000, 500)
run = {"n_jobs": 1 if QUICK else -1}

estuary = sme.datasets.simulate_estuary(years)
logs = np.log(estuary.samples)
print(logs.isna().mean().round(2).rename("share missing"))

# %% [markdown]
# ## Stage 1: a level and a drifting season
#
# Each series is a random-walk level plus harmonics of the year. The summary warns if the chains
# are too short to trust.

# %%
nitrogen_model = sme.SeasonalDLM(logs[["nh4", "no3"]], period=52.18, harmonics=harmonics)
cell_model = sme.SeasonalDLM(logs[["small", "large"]], period=52.18, harmonics=harmonics)
nitrogen = nitrogen_model.sample(draws, burn, rng=0, **run)
cells = cell_model.sample(draws, burn, rng=1, **run)
print(cells.diagnostics() if QUICK else cells.summary())

level, season, signal = cells.plot_components("large")
level.plot(estuary.level["large"], color="C2", label="Truth")
level.legend(ncols=4)

# %% [markdown]
# Did the level change between the first quarter of the record and the last? `prob_lower` is the
# share of draws in which it fell.

# %%
before = ("2003", str(2002 + years // 4))
after = (str(2003 + years - years // 4), str(2002 + years))
change = cells.compare_periods(before, after)
change["true_before"] = estuary.level.loc[slice(*before)].mean()
change["true_after"] = estuary.level.loc[slice(*after)].mean()
print(change.round(2))

# %% [markdown]
# The posterior also forecasts. On the last six months, its one-step errors can be compared with
# those of an ARIMA model.

# %%
print(cells.forecast(4, rng=0)["large"].round(2))
orders = {"max_ar": 1, "max_ma": 0} if QUICK else {}
print(cell_model.compare_arima(f"{2002 + years}-07", **orders, **run).round(2))

# %% [markdown]
# ## Choosing the predictor
#
# Stage 2 can run later, from a saved posterior. The driver is dissolved inorganic nitrogen (DIN),
# the sum of two series that were modelled as logs. Two seasonal series correlate at almost any
# lag, so both are prewhitened first. That also removes the slow swings through which nitrogen acts
# here: the correlations are faint, and do not single out the true lag, which is zero. With no clear
# peak, the lag has to come from what is known of the system.

# %%
with tempfile.TemporaryDirectory() as folder:
    nitrogen.save(Path(folder) / "nitrogen.npz")
    nitrogen = sme.load_posterior(Path(folder) / "nitrogen.npz")


def log_din(series):
    return np.logaddexp(series["nh4"], series["no3"])


cells.plot_cross_correlations(nitrogen.predictor(log_din, component="imputed"), "large")
din = nitrogen.predictor(log_din, lag=0, name="log_din")

# %% [markdown]
# ## Stage 2: a regression that drifts
#
# The discount factor is the share of information that the coefficients keep from one week to the
# next. One-step forecast errors choose it.

# %%
response = logs[["small", "large"]]
grid = sme.DiscountRegression(response, din).compare_discounts(draws=draws // 8, rng=2, **run)
print(grid.summary())

regression = sme.DiscountRegression(response, din, grid.best).sample(draws // 4, rng=3, **run)
print(regression.diagnostics().round(2))

# %% [markdown]
# Small cells do not respond to nitrogen, and large cells do. The true slope also swings within
# each year. A discount near 1 remembers many months, so it follows the slope's average; a lower
# one follows more of the swing, with wider bands. The narrow bands miss the true slope at the ends
# of its swing.

# %%
panels = plt.subplots(2, figsize=(8, 6), layout="constrained")[1]
for name, ax in zip(response, panels, strict=True):
    regression.plot("slope", name, ax)
    ax.plot(estuary.slope[name], color="C2", linewidth=0.8, label="Truth")
ax.legend(ncols=4)

flexible = sme.DiscountRegression(response, din, 0.9).sample(draws // 4, rng=4, **run)
flexible.plot_annual_cycle("slope", "large")
plt.show()
