"""Series in memory: arrays, frames, labels, groups, channels and splits, all checked."""
