"""IQ samples on disk: sample formats, their containers, and their blocks."""
