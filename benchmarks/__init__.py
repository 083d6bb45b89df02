"""Time truncop beside its peers: `python -m benchmarks --help`."""
