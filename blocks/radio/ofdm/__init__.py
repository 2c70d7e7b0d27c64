"""The OFDM waveform. docs/reference/ofdm.md specifies its bursts and describes its receiver."""
