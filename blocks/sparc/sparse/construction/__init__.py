"""How a code file fixes the codewords of the paper's codes."""
