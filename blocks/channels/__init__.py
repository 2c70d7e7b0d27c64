"""Gaussian noise, fading and a radio's impairments."""
