"""Words, slaves, masters and the stopping rule, as plain torch modules."""
