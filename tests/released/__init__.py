"""What release 0.1.0 promised and wrote. Nothing in `files/` is ever edited: see `write.py`."""
