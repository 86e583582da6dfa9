"""Signed commands: checking them, running them, and sending them."""
