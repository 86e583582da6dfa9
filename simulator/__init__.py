"""The plant: serves a site's devices over the real protocols. It shares no code with the logic."""
