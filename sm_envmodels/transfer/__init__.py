"""Load-runoff transfer models with bias correction (Meyer and Harris, 1991)."""

from sm_envmodels.transfer.compare import compare_transfer_models
from sm_envmodels.transfer.corrections import correction_factor
from sm_envmodels.transfer.model import TransferModel
from sm_envmodels.transfer.stratified import stratified_loads

__all__ = ["TransferModel", "compare_transfer_models", "correction_factor", "stratified_loads"]
