"""What a recording holds, and what may be wrong with it."""
