"""When not to trust an answer."""
