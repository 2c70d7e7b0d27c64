"""The outer code of the paper's codes."""
