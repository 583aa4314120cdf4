"""The methods of `FluxResults`: each checks its arguments, gives its warnings, and answers."""
