"""These sweeps follow an evolution at many values of one or two keys. `sweep.py` is the place to begin."""
