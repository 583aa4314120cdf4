"""A monitoring network, from rain gauges to clustered state-space models (Gonçalves and Costa)."""

from sm_envmodels.network.clusters import ward_clusters
from sm_envmodels.network.factor import hydro_factor
from sm_envmodels.network.model import ClusterLSS
from sm_envmodels.network.pipeline import fit_network

__all__ = ["ClusterLSS", "fit_network", "hydro_factor", "ward_clusters"]
