"""Prometheus metrics and the health endpoint, served by a process of their own."""
