id: sparclink_transmitter
label: sparclink Transmitter
category: '[sparclink]'
flags: [python]

parameters:
- id: code
  label: Code
  dtype: string
  default: r1.5
- id: waveform
  label: Waveform
  dtype: enum
  options: [single-carrier, ofdm]
  option_labels: [Single carrier, OFDM]
- id: options
  label: More options
  dtype: string
  default: ''

inputs:
- {domain: message, id: pdus}
outputs:
- {domain: stream, dtype: complex}

templates:
  imports: |-
    import sys; sys.path.append("FOLDER"); import sparclink_grc
  make: sparclink_grc.Transmitter(${code}, "${waveform}", ${options})

documentation: |-
  Sends each PDU of bytes as bursts of complex samples, with a peak of about 1.
  It runs `sparclink tx` for as long as the flowgraph runs.

  Code: a bundled code (see `sparclink codes`) or a code file.
  More options: those of `sparclink tx`, such as --repair 25% --continuous.

file_format: 1
