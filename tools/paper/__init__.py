"""The paper's figures. Each is a function from a `Study` to a figure and what was measured."""
