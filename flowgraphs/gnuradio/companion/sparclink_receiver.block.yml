id: sparclink_receiver
label: sparclink Receiver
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
- {domain: stream, dtype: complex}
outputs:
- {domain: message, id: pdus}

templates:
  imports: |-
    import sys; sys.path.append("FOLDER"); import sparclink_grc
  make: sparclink_grc.Receiver(${code}, "${waveform}", ${options})

documentation: |-
  Finds and decodes bursts, and gives each PDU that arrives whole.
  It runs `sparclink rx` for as long as the flowgraph runs.

  Code: a bundled code (see `sparclink codes`) or a code file.
  More options: those of `sparclink rx`, such as --live.

file_format: 1
