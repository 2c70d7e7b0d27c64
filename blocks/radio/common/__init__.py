"""What the two waveforms share: headers, filters, conditioning, and their interface."""
