"""The graph in memory, its columns of values, and conditions on them."""
