# otsm sweep --config afdm: 256 QPSK symbols behind one prefix, in each waveform. So rate, power and receiver are equal.
# The cyclic channel of OTSM and OTFS stands for their one prefix.
detector: EP(6)
cases:
  OTSM: {link.waveform: OTSM}
  OTFS: {link.waveform: OTFS}
  AFDM: {link.waveform: AFDM, link.delay_bins: 256, link.sequency_bins: 1}
  OFDM: {link.waveform: OFDM, link.delay_bins: 256, link.sequency_bins: 1}
snr_db: [12]
min_errors: 300
