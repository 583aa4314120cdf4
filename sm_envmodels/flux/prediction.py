"""Pickled predictions of releases 0.2 and 0.3 name this module, so it must stay."""

from sm_envmodels.flux.answers.prediction import LogPrediction as LogPrediction
