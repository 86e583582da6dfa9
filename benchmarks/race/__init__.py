"""Pasarela beside its peers, each pair in one run. `python -m benchmarks.race --help`."""
