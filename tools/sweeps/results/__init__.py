"""What a sweep returns, and the files that hold it."""
