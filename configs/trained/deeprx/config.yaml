seed: 0
run: null
link:
  delay_bins: 64
  sequency_bins: 16
  modulation: qpsk
  window:
    class_path: Rectangular
  channel:
    class_path: TDL
    init_args:
      profile: EVA
      speed_kmh: 250.0
      carrier_hz: 4000000000.0
      spacing_hz: 15000.0
      fractional_delays: true
      delay_spread_ns: null
      rician_k: 0.0
      integer_dopplers: false
      sinc_span: 8
      delays_ns: null
      powers_db: null
      rays: 1
  phase_noise_deg2: 0.3
  phase_known: true
  sampling: midpoint
  normalize: energy
  receive_window: false
  noise: physical
  code: null
  waveform:
    class_path: OFDM
    init_args:
      cyclic_prefix: 6
  index_modulation: null
  gain_error_variance: 0.0
  before_channel: null
  after_channel: null
  estimator: null
  sampler: null
  pilots:
    class_path: CombPilots
    init_args:
      spacing: 4
      boost_db: 0.0
  amplifier: null
  predistorter: null
  peak_reducer: null
  oscillator: null
  receive_antennas: 1
  antenna_correlation: 0.0
  framing: null
  after_noise: null
detector:
  class_path: DeepRx
  init_args:
    blocks: 5
    channels: 32
    antennas: 1
decoder:
  iterations: 6
  schedule: flooding
  turbo_iterations: 8
  min_sum: null
target_ber: 0.01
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
  snr_db: 18.0
  snr_spread_db: 8.0
  batch_size: 8
  window_learning_rate: 0.05
  detector_learning_rate: 0.004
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
  max_epochs: 4
  limit_train_batches: 1500
  limit_val_batches: 4
  num_sanity_val_steps: 0
  log_every_n_steps: 10
  gradient_clip_val: 0.01
frames: null
compare: false
