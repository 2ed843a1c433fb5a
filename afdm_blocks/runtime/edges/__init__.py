"""One connection between two blocks: its messages, sockets and queues."""
