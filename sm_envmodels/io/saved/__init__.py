"""Layouts as files: reading one, writing one, and drafting one from a file."""
