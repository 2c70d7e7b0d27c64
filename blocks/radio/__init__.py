"""Bursts: between codewords and a radio's IQ samples."""
