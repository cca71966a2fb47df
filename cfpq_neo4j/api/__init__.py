"""The public objects, which chain the stages: parse, plan, read, evaluate and name the nodes."""
