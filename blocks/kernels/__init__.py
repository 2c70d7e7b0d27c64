"""The compiler, vectors, and the Hadamard transform."""
