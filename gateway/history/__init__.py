"""Feeds InfluxDB from the journal, in a process of its own."""
