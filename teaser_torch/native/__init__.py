"""C for the CPU, and the module that loads it. The tensor operations are its definition."""
