"""TEASER as published, and the other slaves and masters that its paper tries."""
