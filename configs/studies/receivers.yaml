# otsm sweep --config receivers: published networks, our own, classical receivers and bounds, with the cost of each.
# No one link suits them all, so there are four. Compare cases only within a link: each has a colour of its own.
snr_db: 13
min_errors: 500
max_frames: 4096
x: case
timed: true
cases:
  LMMSE: {curve: &given "OTSM, channel given"}
  OAMP: {curve: *given, detector: OAMPNet(learn=false)}
  VAMP: {curve: *given, detector: VAMP}
  OAMPNet: {curve: *given, run: oamp_net}
  EP: {curve: *given, detector: EP}
  UnfoldedEP: {curve: *given, run: default, link.window: Rectangular}
  Bound: {curve: *given, detector: MatchedFilterBound}

  "Small: LMMSE": {curve: &small "8 symbols, channel given", run: gepnet, detector: LMMSE}
  "Small: EP": {curve: *small, run: gepnet, detector: EP}
  "Small: real EP": {curve: *small, run: gepnet, detector: GEPNet(learn=false)}
  "Small: GEPNet": {curve: *small, run: gepnet}
  "Small: ML": {curve: *small, run: gepnet, detector: ML}
  "Small: bound": {curve: *small, run: gepnet, detector: MatchedFilterBound}

  "Comb: least squares": {curve: &comb "OFDM, comb pilots", run: deeprx, detector: LeastSquares}
  "Comb: smoothed": {curve: *comb, run: deeprx, detector: LeastSquares(1.75)}
  "Comb: DeepRx": {curve: *comb, run: deeprx}
  "Comb: LMMSE": {curve: *comb, run: deeprx, detector: LMMSE}
  "Comb: JointEP": {curve: *comb, run: deeprx, detector: JointEP}

  "Pilot: LMMSE": {curve: &pilot "OTSM, superimposed pilot", run: pilots, detector: LMMSE}
  "Pilot: EP": {curve: *pilot, run: pilots, detector: EP}
  "Pilot: JointEP": {curve: *pilot, run: pilots, detector: JointEP(restarts=16)}
  "Pilot: JointNetwork": {curve: *pilot, run: pilots}
  "Pilot: bound": {curve: *pilot, run: pilots, detector: MatchedFilterBound}
