"""The running service and its tools."""
