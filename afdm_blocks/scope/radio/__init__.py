"""The page of a `Receiver`."""
