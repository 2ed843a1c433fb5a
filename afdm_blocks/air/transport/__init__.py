"""Packets, the erasure code, and the files, streams and sockets that they carry."""
