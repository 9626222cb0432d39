# otsm sweep --config pilots_16qam: the same for coded 16-QAM, with one codeword a frame.
link:
  modulation: 16qam
  code: LDPC(1024)
cases:
  Given the channel: {detector: EP}
  Pilots: {link.pilots: SuperimposedPilots, detector: JointEP(16)}
target_fer: 1e-2
min_errors: 30
