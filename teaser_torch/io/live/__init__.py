"""Lines from a live sensor."""
