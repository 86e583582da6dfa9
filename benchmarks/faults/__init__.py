"""A pair of gateways on a simulated line under load, with faults, judged from outside."""
