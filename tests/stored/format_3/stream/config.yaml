seed: 0
run: null
link:
  delay_bins: 8
  sequency_bins: 2
  modulation: qpsk
  window:
    class_path: Overlapped
    init_args:
      overlap: 4
      power: 1.6
  channel:
    class_path: RandomPaths
    init_args:
      num_paths: 2
      max_delay: 2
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
detector:
  class_path: EP
  init_args:
    iterations: 10
    damping: 0.6
decoder:
  iterations: 6
  schedule: flooding
  turbo_iterations: 8
  min_sum: null
snr_db: 13.5
join: 16
min_errors: 10
max_frames: 100000
