"""Drives the real logic through a site's states, and judges it by invariants of its own."""
