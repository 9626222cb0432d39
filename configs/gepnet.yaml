# GEPNet on a frame of 8 symbols: as many unknowns as in its paper's 8 by 8 system, and few enough for ML.
link:
  delay_bins: 4
  sequency_bins: 2
  window: Rectangular
  channel: RandomPaths(num_paths=4, max_delay=3, max_doppler=1)
detector: GEPNet
training:
  off_grid: false
  snr_db: 9
  snr_spread_db: 5
  detector_learning_rate: 0.002
trainer:
  max_epochs: 6
