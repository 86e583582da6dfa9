"""Plays a journal back, and runs its inputs through the logic again. It has no driver (A6)."""
