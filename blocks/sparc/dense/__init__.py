"""Dense codes: PAM sections on one orthogonal transform, under a binary LDPC code."""
