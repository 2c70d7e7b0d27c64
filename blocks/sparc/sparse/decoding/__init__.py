"""AMP for the paper's codes: the plain decoder, and the fast one."""
