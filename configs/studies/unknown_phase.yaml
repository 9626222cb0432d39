# otsm sweep --config unknown_phase: the SNR needed as unknown phase noise grows.
link:
  phase_known: false
vary:
  link.phase_noise_deg2: [0.1, 0.3, 0.6, 1, 2, 3]
  detector: [LMMSE, EP, PhaseTrackingEP]
x: link.phase_noise_deg2
target_ber: 1e-3
min_errors: 300
style: ieee
