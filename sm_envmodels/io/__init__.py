"""Files in, tidy frames out. Nothing here knows a model."""
