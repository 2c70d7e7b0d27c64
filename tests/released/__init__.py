"""What each release promised and wrote. Nothing in `files/` is ever edited: see `write.py`."""
