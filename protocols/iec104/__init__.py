"""IEC 60870-5-104, as the controlling station."""
