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
      max_oobe_db: -50.0
      stretch: 1.0
  channel:
    class_path: TDL
    init_args:
      profile: EVA
      speed_kmh: 500.0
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
  phase_known: false
  sampling: midpoint
  normalize: energy
  receive_window: false
  noise: physical
  code:
    class_path: LDPC
    init_args:
      length: 512
      rate: 0.5
      alist: null
      seed: 0
      alist_order: null
      puncture: null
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
  sampler:
    class_path: Sampler
    init_args:
      rate: 2
      timing_offset: 0.0
      frequency_offset: 0.0
  pilots:
    class_path: SuperimposedPilots
    init_args:
      power: 0.15
      learn: true
      length: 256
  amplifier:
    class_path: Rapp
    init_args:
      back_off_db: 1.0
      smoothness: 3.0
      learn: true
      oversampling: 8
  predistorter:
    class_path: IdealPredistorter
  peak_reducer:
    class_path: ClipAndFilter
    init_args:
      level: 0.98
      rounds: 4
      gain: 1.0
      edge: 0.62
      learn: true
  oscillator: null
  receive_antennas: 1
  antenna_correlation: 0.0
  framing: null
  after_noise: null
detector:
  class_path: JointNetwork
  init_args:
    iterations: 12
    width: 24
    tolerance: 0.001
    track_noise: false
    restarts: 0
decoder:
  iterations: 12
  schedule: layered
  turbo_iterations: 3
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
  learn: joint
  loss: cross_entropy
  snr_db: 11.0
  snr_spread_db: 3.0
  batch_size: 16
  window_learning_rate: 0.01
  detector_learning_rate: 0.003
  modulations: null
  max_oobe_db: null
  min_aclr_db: 45.0
  mask: null
  bandwidth_hz: null
  excess_bandwidth: 0.25
  off_grid: null
trainer:
  accelerator: cpu
  devices: 1
  max_epochs: 2
  limit_train_batches: 150
  limit_val_batches: 2
  num_sanity_val_steps: 0
  log_every_n_steps: 10
  gradient_clip_val: 0.01
frames: null
compare: false
