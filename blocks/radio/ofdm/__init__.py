"""The OFDM waveform. docs/reference/ofdm.md describes its receiver."""
