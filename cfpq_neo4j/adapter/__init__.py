"""The only code that speaks Bolt: reading, writing, the catalogue and the lease."""
