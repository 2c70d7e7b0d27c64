"""The paper's codes: one non-zero entry in each section."""
