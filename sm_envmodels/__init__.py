"""State-space models for sparse, gappy and censored environmental monitoring records.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the
command starts without loading statsmodels.
"""

import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sm_envmodels._version import __version__ as __version__

if TYPE_CHECKING:
    from sm_envmodels import datasets as datasets
    from sm_envmodels.base.errors import DataWarning as DataWarning
    from sm_envmodels.base.errors import InputError as InputError
    from sm_envmodels.batch.run import batch_loads as batch_loads
    from sm_envmodels.conventional.catalogue import conventional_loads as conventional_loads
    from sm_envmodels.conventional.kendall import seasonal_kendall as seasonal_kendall
    from sm_envmodels.conventional.loadest.model import LOADEST as LOADEST
    from sm_envmodels.conventional.wrtds.model import WRTDS as WRTDS
    from sm_envmodels.dlm import DiscountRegression as DiscountRegression
    from sm_envmodels.dlm import SeasonalDLM as SeasonalDLM
    from sm_envmodels.dlm import load_posterior as load_posterior
    from sm_envmodels.flux.compare import compare_specs as compare_specs
    from sm_envmodels.flux.model import FluxModel as FluxModel
    from sm_envmodels.flux.questions.sums import combine_loads as combine_loads
    from sm_envmodels.flux.questions.thinning import thinning_experiment as thinning_experiment
    from sm_envmodels.flux.specs.flow_gaps import fill_flow_gaps as fill_flow_gaps
    from sm_envmodels.io.readers import read_flow as read_flow
    from sm_envmodels.io.readers import read_samples as read_samples
    from sm_envmodels.mixed import RecursiveMixedModel as RecursiveMixedModel
    from sm_envmodels.network import ClusterLSS as ClusterLSS
    from sm_envmodels.network import fit_network as fit_network
    from sm_envmodels.network import hydro_factor as hydro_factor
    from sm_envmodels.network import ward_clusters as ward_clusters
    from sm_envmodels.spatial import Variogram as Variogram
    from sm_envmodels.spatial import areal_rainfall as areal_rainfall
    from sm_envmodels.spatial import block_krige as block_krige
    from sm_envmodels.spatial import compare_variograms as compare_variograms
    from sm_envmodels.spatial import empirical_variogram as empirical_variogram
    from sm_envmodels.spatial import fit_variogram as fit_variogram
    from sm_envmodels.spatial import plot_rainfall_map as plot_rainfall_map
    from sm_envmodels.spatial import point_krige as point_krige
    from sm_envmodels.spatial import validate_kriging as validate_kriging
    from sm_envmodels.transfer import TransferModel as TransferModel
    from sm_envmodels.transfer import compare_transfer_models as compare_transfer_models
    from sm_envmodels.transfer import correction_factor as correction_factor
    from sm_envmodels.transfer import stratified_loads as stratified_loads

_MODULES = {
    "DataWarning": "base.errors",
    "InputError": "base.errors",
    "read_flow": "io.readers",
    "read_samples": "io.readers",
    "batch_loads": "batch.run",
    "FluxModel": "flux.model",
    "compare_specs": "flux.compare",
    "fill_flow_gaps": "flux.specs.flow_gaps",
    "thinning_experiment": "flux.questions.thinning",
    "combine_loads": "flux.questions.sums",
    "WRTDS": "conventional.wrtds.model",
    "LOADEST": "conventional.loadest.model",
    "seasonal_kendall": "conventional.kendall",
    "conventional_loads": "conventional.catalogue",
    "TransferModel": "transfer",
    "stratified_loads": "transfer",
    "compare_transfer_models": "transfer",
    "correction_factor": "transfer",
    "Variogram": "spatial",
    "empirical_variogram": "spatial",
    "fit_variogram": "spatial",
    "compare_variograms": "spatial",
    "validate_kriging": "spatial",
    "point_krige": "spatial",
    "block_krige": "spatial",
    "areal_rainfall": "spatial",
    "plot_rainfall_map": "spatial",
    "ClusterLSS": "network",
    "ward_clusters": "network",
    "hydro_factor": "network",
    "fit_network": "network",
    "RecursiveMixedModel": "mixed",
    "SeasonalDLM": "dlm",
    "DiscountRegression": "dlm",
    "load_posterior": "dlm",
}

__all__ = ["datasets", *_MODULES]


def _load(module: str) -> Any:
    """Import a part, and keep the user's warning filters ahead of those that statsmodels adds."""
    filters: Any = warnings.filters
    earlier, loaded = list(filters), import_module(f"{__name__}.{module}")
    filters.sort(key=lambda f: f not in earlier and f[2].__module__.startswith("statsmodels"))
    return loaded


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return _load(name)
    if name in _MODULES:
        return getattr(_load(_MODULES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
