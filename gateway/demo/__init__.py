"""A whole line on one machine: plant, broker, gateway and history."""
