"""From a vendor's list to a signed-off mapping: init, import, probe, commission and diff."""
