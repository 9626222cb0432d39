seed: 0
run: null
link:
  delay_bins: 4
  sequency_bins: 2
  modulation: qpsk
  window:
    class_path: Rectangular
  channel:
    class_path: RandomPaths
    init_args:
      num_paths: 4
      max_delay: 3
      max_doppler: 1.0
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
      scramble: false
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
  framing: null
  after_noise: null
detector:
  class_path: GEPNet
  init_args:
    solves: 10
    damping: 0.15
    levels: 2
    learn: true
decoder:
  iterations: 6
  schedule: flooding
  turbo_iterations: 8
  min_sum: null
target_ber: 0.001
min_errors: 1000
max_oobe_db: null
min_aclr_db: null
mask: null
bandwidth_hz: null
target_fer: null
rivals: null
excess_bandwidth: null
training:
  learn: both
  loss: cross_entropy
  snr_db: 9.0
  snr_spread_db: 5.0
  batch_size: 64
  window_learning_rate: 0.05
  detector_learning_rate: 0.002
  modulations: null
  max_oobe_db: null
  min_aclr_db: null
  mask: null
  bandwidth_hz: null
  excess_bandwidth: 0.25
  off_grid: false
  prior_share: 0.0
trainer:
  accelerator: cpu
  devices: 1
  max_epochs: 6
  limit_train_batches: 100
  limit_val_batches: 0
  num_sanity_val_steps: 0
  log_every_n_steps: 10
  gradient_clip_val: 0.01
frames: null
compare: false
