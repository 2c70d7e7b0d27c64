"""The burst of the two-way link: version 3 of the burst format, on the OFDM waveform."""
