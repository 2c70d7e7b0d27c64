"""Describing, loading, checking and planning a graph."""
