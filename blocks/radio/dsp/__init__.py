"""Signal processing that both waveforms use."""
