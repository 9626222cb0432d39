# otsm sweep --config dirty_air: the SNR needed under each disturbance, for EP, both rivals and the network of run robust.
run: robust
link:
  estimator: KnownChannel(disturbances=true)  # Only ToldEP reads what this tells.
cases:
  Clean air: {link.after_noise: none}
  Impulses: {link.after_noise: "Impulses(share=0.04, level_db=20)"}
  Bursts: {link.after_noise: "Impulses(share=0.0625, level_db=10, length=16)"}
  Clipping: {link.after_noise: "ADC(bits=16, full_scale=0.7)"}
  Tone: {link.after_noise: Tone(level_db=0)}
  Neighbour: {link.after_noise: "Neighbour(level_db=0, offset=0.3, width=0.1)"}
  Two tones, unseen: {link.after_noise: [Tone(level_db=0), Tone(level_db=0)]}
  Sweeping tone, unseen: {link.after_noise: "Tone(level_db=0, sweep=0.1)"}
  Heavy tail, unseen: {link.after_noise: ["Impulses(0.2, -8)", "Impulses(0.04, 2)", "Impulses(0.008, 12)"]}
vary:
  detector: [EP, RobustEP, ToldEP, RobustNetwork]
target_ber: 1e-3
min_errors: 200
