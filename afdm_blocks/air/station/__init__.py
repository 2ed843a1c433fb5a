"""The two-way link: its records, retransmission, adaptation, and the protocol that joins them."""
