# Ten times the default phase noise, unknown to the receiver.
link:
  window: Rectangular
  phase_noise_deg2: 3
  phase_known: false
detector: PhaseTrackingNetwork
training:
  snr_db: 14
  snr_spread_db: 3
  detector_learning_rate: 0.002
  modulations: [16qam]
