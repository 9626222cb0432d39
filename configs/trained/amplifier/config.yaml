seed: 0
run: null
link:
  delay_bins: 16
  sequency_bins: 16
  modulation: qpsk
  window:
    class_path: RootRaisedCosine
    init_args:
      span: 16
      roll_off: 0.2
      taper: 0.0
      max_oobe_db: -60.0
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
  index_modulation: null
  gain_error_variance: 0.0
  before_channel: null
  after_channel: null
  estimator: null
  sampler: null
  pilots: null
  amplifier:
    class_path: Rapp
    init_args:
      back_off_db: 0.0
      smoothness: 3.0
      learn: true
      oversampling: 8
  predistorter:
    class_path: IdealPredistorter
  peak_reducer:
    class_path: ClipAndFilter
    init_args:
      level: 0.97
      rounds: 8
      gain: 1.0
      edge: 0.62
      learn: true
  oscillator: null
detector:
  class_path: CancellingNetwork
  init_args:
    solves: 10
    width: 24
decoder:
  iterations: 6
  schedule: flooding
  turbo_iterations: 8
target_ber: 0.001
min_errors: 1000
max_oobe_db: null
min_aclr_db: null
mask: null
bandwidth_hz: null
training:
  learn: joint
  loss: cross_entropy
  snr_db: 13.5
  snr_spread_db: 1.5
  batch_size: 32
  window_learning_rate: 0.01
  detector_learning_rate: 0.004
  modulations: null
  max_oobe_db: -55.0
  min_aclr_db: null
trainer:
  accelerator: cpu
  devices: 1
  max_epochs: 3
  limit_train_batches: 200
  limit_val_batches: 2
  num_sanity_val_steps: 0
  log_every_n_steps: 10
  gradient_clip_val: 0.01
frames: null
compare: false
