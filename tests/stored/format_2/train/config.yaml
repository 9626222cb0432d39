seed: 0
run: null
link:
  delay_bins: 8
  sequency_bins: 4
  modulation: qpsk
  window:
    class_path: Overlapped
    init_args:
      overlap: 4
      power: 1.5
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
  sampler:
    class_path: Sampler
    init_args:
      rate: 2
      timing_offset: 0.0
      frequency_offset: 0.0
  pilots:
    class_path: SuperimposedPilots
    init_args:
      power: 0.3
      learn: true
      length: 32
  amplifier:
    class_path: Rapp
    init_args:
      back_off_db: 8.0
      smoothness: 3.0
      learn: false
      oversampling: 8
  predistorter: null
  peak_reducer: null
  oscillator: null
  receive_antennas: 1
  antenna_correlation: 0.0
detector:
  class_path: JointNetwork
  init_args:
    iterations: 2
    width: 24
    tolerance: 0.001
    track_noise: false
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
training:
  learn: joint
  loss: cross_entropy
  snr_db: 15.0
  snr_spread_db: 3.0
  batch_size: 4
  window_learning_rate: 0.05
  detector_learning_rate: 0.005
  modulations: null
  max_oobe_db: -20.0
  min_aclr_db: null
trainer:
  accelerator: cpu
  devices: 1
  max_epochs: 1
  limit_train_batches: 3
  limit_val_batches: 0
  num_sanity_val_steps: 0
  log_every_n_steps: 10
  gradient_clip_val: 0.01
frames: null
compare: false
