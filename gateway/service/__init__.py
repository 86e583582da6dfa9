"""Joins links, logic, journal and bus into the running gateway."""
