id: afdm_receiver
label: AFDM Receiver
category: '[AFDM]'
flags: [python]
parameters:
- {id: messages, label: Output, dtype: enum, options: ['True', 'False'], option_labels: [Messages, Bytes]}
- {id: rate, label: Sample rate, dtype: real, default: samp_rate}
- {id: oversampling, label: Samples per symbol, dtype: int, default: 2, hide: part}
- {id: equalizer, label: Equalizer, dtype: string, default: mmse}
- {id: turbo, label: Turbo rounds, dtype: int, default: 0, hide: part}
- {id: more, label: More flags, dtype: string, hide: "${ 'none' if more else 'part' }"}
- {id: verbose, label: Log progress, dtype: bool, default: 'False', options: ['False', 'True'], hide: part}
inputs:
- {dtype: complex}
outputs:
- {domain: message, id: pdus, optional: true, hide: "${ messages == 'False' }"}
- {dtype: byte, optional: "${ messages == 'True' }", hide: "${ messages == 'True' }"}
templates:
  imports: import sys; sys.path.append("@FOLDER@"); import afdm_gnuradio
  make: >-
    afdm_gnuradio.receiver(messages=${messages}, rate=${rate}, oversampling=${oversampling},
    equalizer=${equalizer}, turbo=${turbo}, flags=${more}, verbose=${verbose})
documentation: |-
  Finds and decodes the bursts of an AFDM Transmitter or of "afdm tx". Their headers tell it the frame format and the code. Only data that passes its CRC comes out, in order.

  A PDU's metadata, or the tags of a byte stream, hold snr_db (Es/N0), paths (each with delay, doppler and power_db), carrier_offset_hz, bytes_lost and datagrams_lost.

  Samples per symbol: the value to try first. Others are searched for.
  Equalizer: mmse, ep, lc-bmmse, zf, mp, mrc, or your own as FILE.py:NAME.
  Turbo rounds: further attempts at a burst that fails to decode.
  More flags: others of "afdm rx --help", such as --offset 200kHz.
  Log progress: also says what the samples hold while nothing decodes.
file_format: 1
