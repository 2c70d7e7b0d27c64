"""Replicas of a block, here and on other hosts."""
