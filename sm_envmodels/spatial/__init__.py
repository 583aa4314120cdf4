"""Variograms, and kriging of rain gauges to points and basins."""

from sm_envmodels.spatial.fitting import compare_variograms, empirical_variogram, fit_variogram
from sm_envmodels.spatial.kriging import block_krige, point_krige
from sm_envmodels.spatial.plots import plot_rainfall_map
from sm_envmodels.spatial.rainfall import areal_rainfall, validate_kriging
from sm_envmodels.spatial.variogram import Variogram

__all__ = [
    "Variogram",
    "areal_rainfall",
    "block_krige",
    "compare_variograms",
    "empirical_variogram",
    "fit_variogram",
    "plot_rainfall_map",
    "point_krige",
    "validate_kriging",
]
