seed: 0
run: null
link:
  delay_bins: 8
  sequency_bins: 4
  modulation: qpsk
  window:
    class_path: Rectangular
  channel:
    class_path: RandomPaths
    init_args:
      num_paths: 2
      max_delay: 1
      max_doppler: 0.5
      doppler: jakes
      rician_k: 0.0
      integer_dopplers: false
      fractional_delays: false
  phase_noise_deg2: 0.3
  phase_known: true
  sampling: midpoint
  normalize: energy
  receive_window: false
  noise: physical
  code: null
  waveform:
    class_path: OTSM
    init_args:
      zero_padding: 0
  index_modulation: null
  gain_error_variance: 0.0
  before_channel: null
  after_channel: null
  estimator: null
  sampler: null
  pilots: null
  amplifier: null
  predistorter: null
  peak_reducer: null
  oscillator: null
  receive_antennas: 1
  antenna_correlation: 0.0
detector: null
decoder:
  iterations: 6
  schedule: flooding
  turbo_iterations: 8
  min_sum: null
vary:
  link.window:
  - Rectangular
  - Hann
  detector:
  - LMMSE
  - EP
cases: null
x: null
y: ber
snr_db:
- 5.0
- 10.0
ebn0_db: null
target_ber: null
target_fer: null
min_errors: 100
max_frames: 64
train_steps: 0
training:
  learn: both
  loss: cross_entropy
  snr_db: null
  snr_spread_db: 3.0
  batch_size: 64
  window_learning_rate: 0.05
  detector_learning_rate: 0.005
  modulations: null
  max_oobe_db: null
  min_aclr_db: null
title: null
style: screen
