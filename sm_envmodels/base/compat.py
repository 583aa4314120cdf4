"""What differs between statsmodels 0.14 and 0.15."""

from inspect import signature

from statsmodels.tsa.statespace.mlemodel import MLEModel

#: The name of the random generator in statsmodels' own ``simulate``.
RNG_KEYWORD = "rng" if "rng" in signature(MLEModel.simulate).parameters else "random_state"
