"""Frames between commands: the wire format, addresses, keys, sockets and pipes."""
