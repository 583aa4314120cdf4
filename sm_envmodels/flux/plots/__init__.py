"""The plots of `FluxResults`. Each takes ``ax``, returns it, and never calls ``show``."""
