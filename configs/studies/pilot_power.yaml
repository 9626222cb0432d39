# otsm sweep --config pilot_power: the SNR for BER 1e-3 with nothing known, beside the link that is given the channel.
cases:
  Given the channel: {detector: EP}
  Joint EP, 0.15: {link.pilots: SuperimposedPilots(0.15), detector: JointEP}
  Joint EP, 0.19: {link.pilots: SuperimposedPilots(0.19), detector: JointEP}
  Joint EP, 0.25: {link.pilots: SuperimposedPilots, detector: JointEP}
  Run pilots: {run: pilots}
target_ber: 1e-3
min_errors: 1000
