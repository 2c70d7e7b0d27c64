"""The single-carrier burst, and its receiver."""
