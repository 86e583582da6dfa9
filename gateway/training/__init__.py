"""Scenarios: timed faults and what must follow, played live or on a virtual clock (A6)."""
