"""What the model families share. Nothing here imports a family."""
