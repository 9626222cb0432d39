# otsm sweep --config pilot_power: the SNR for BER 1e-3 with nothing known, beside the link that is given the channel.
cases:
  Given the channel: {detector: EP}
  Joint EP, 0.15: {link.pilots: SuperimposedPilots(0.15), detector: JointEP}
  Joint EP, 0.19: {link.pilots: SuperimposedPilots(0.19), detector: JointEP}
  Joint EP, 0.25: {link.pilots: SuperimposedPilots, detector: JointEP}
  Restarts, 0.11: {link.pilots: SuperimposedPilots(0.11), detector: JointEP(restarts=16)}
  Restarts, 0.125: {link.pilots: SuperimposedPilots(0.125), detector: JointEP(restarts=16)}
  Restarts, 0.14: {link.pilots: SuperimposedPilots(0.14), detector: JointEP(restarts=16)}
  More restarts, 0.125: {link.pilots: SuperimposedPilots(0.125), detector: JointEP(restarts=32)}
  Run pilots: {run: pilots}
target_ber: 1e-3
min_errors: 1000
