"""From what a script says of its flowgraph to what each launcher runs."""
