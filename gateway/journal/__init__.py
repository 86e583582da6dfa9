"""The one record of all that happened, and the source of state after a crash."""
