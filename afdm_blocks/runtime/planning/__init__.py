"""Planning: from a script's flowgraph to the blocks and edges that each launcher runs."""
