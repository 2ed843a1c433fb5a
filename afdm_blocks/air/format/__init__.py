"""The air interface: how a burst is laid out, coded and pulse shaped."""
