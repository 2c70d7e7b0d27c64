"""The OFDM waveform. docs/ofdm.md specifies its bursts and describes its receiver."""
