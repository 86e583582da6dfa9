"""Alarms, in words that an operator can act on."""
