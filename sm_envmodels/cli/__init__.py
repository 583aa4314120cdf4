"""The ``sm-envmodels`` command."""
