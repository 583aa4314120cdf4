"""The chosen quantities to a tidy record in mg/L or m³/s, and the checks of that record."""
