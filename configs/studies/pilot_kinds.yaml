# otsm sweep --config pilot_kinds: throughput at rate 1/2, with 64 delay bins so that an embedded pilot's guard is small.
link:
  delay_bins: 64
  code: LDPC(2048)
detector: JointEP(16)
decoder: {turbo_iterations: 3, iterations: 12}
cases:
  OTSM, superimposed pilots: {link.pilots: SuperimposedPilots(0.15)}
  OTSM, embedded pilot: {link.pilots: EmbeddedPilot(24)}
  OFDM, comb pilots: {link.waveform: OFDM(6), link.pilots: CombPilots(8)}
y: throughput
snr_db: 1:1.5:11.5
max_frames: 128
