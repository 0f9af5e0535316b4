"""When points were taken: the columns that say so, stamps, clocks, and conversion of rates."""
