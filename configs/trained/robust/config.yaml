seed: 0
run: null
link:
  delay_bins: 16
  sequency_bins: 16
  modulation: qpsk
  window:
    class_path: Rectangular
  channel:
    class_path: RandomPaths
    init_args:
      num_paths: 6
      max_delay: 6
      max_doppler: 2.53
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
  after_noise:
    class_path: OneOf
    init_args:
      choices:
      - class_path: Impulses
        init_args:
          share: 0.0
          level_db: 20.0
          length: 1
      - class_path: Impulses
        init_args:
          share: 0.04
          level_db: 20.0
          length: 1
      - class_path: Impulses
        init_args:
          share: 0.0625
          level_db: 10.0
          length: 16
      - class_path: Impulses
        init_args:
          share: 0.15
          level_db: 8.0
          length: 16
      - class_path: ADC
        init_args:
          bits: 16
          full_scale: 0.7
      - class_path: ADC
        init_args:
          bits: 2
          full_scale: 1.41
      - class_path: Tone
        init_args:
          level_db: 0.0
          sweep: 0.0
      - class_path: Neighbour
        init_args:
          level_db: 0.0
          offset: 0.3
          width: 0.1
detector:
  class_path: RobustNetwork
  init_args:
    width: 16
    receiver: null
decoder:
  iterations: 6
  schedule: flooding
  turbo_iterations: 8
  min_sum: null
target_ber: 0.005
min_errors: 1000
max_oobe_db: null
min_aclr_db: null
mask: null
bandwidth_hz: null
target_fer: null
rivals: null
excess_bandwidth: null
training:
  learn: detector
  loss: cross_entropy
  snr_db: 13.0
  snr_spread_db: 4.0
  batch_size: 64
  window_learning_rate: 0.05
  detector_learning_rate: 0.012
  modulations: null
  max_oobe_db: null
  min_aclr_db: null
  mask: null
  bandwidth_hz: null
  excess_bandwidth: 0.25
  off_grid: null
trainer:
  accelerator: cpu
  devices: 1
  max_epochs: 7
  limit_train_batches: 100
  limit_val_batches: 0
  num_sanity_val_steps: 0
  log_every_n_steps: 10
  gradient_clip_val: 0.01
frames: null
compare: false
