"""Grafana dashboards, made from a site."""
