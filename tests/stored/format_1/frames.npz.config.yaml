seed: 0
run: train
link:
  delay_bins: 8
  sequency_bins: 4
  modulation: qpsk
  window:
    class_path: LearnedWindow
    init_args:
      max_oobe_db: -22.0
      overlap: 0
  channel:
    class_path: RandomPaths
    init_args:
      num_paths: 3
      max_delay: 3
      max_doppler: 2.53
      doppler: jakes
      rician_k: 0.0
      integer_dopplers: false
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
detector:
  class_path: UnfoldedEP
  init_args:
    solves: 2
    width: 4
count: 2
snr_db: 15.0
