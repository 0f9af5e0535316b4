"""`EventDetector`: alarms for events in recordings that never end."""
