"""Events as people and annotation tools mark them, and the points that they cover."""
