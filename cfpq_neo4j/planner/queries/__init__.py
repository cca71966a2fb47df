"""Plans queries: formulas over path rules, and groups of named paths."""
