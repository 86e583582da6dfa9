"""Changes the site of a running gateway."""
