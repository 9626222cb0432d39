# DeepRx on OFDM with comb pilots, at 250 km/h. It sees the raw samples, and no estimator runs.
link:
  delay_bins: 64
  window: Rectangular
  waveform: OFDM(6)
  pilots: CombPilots(4)
  channel: TDL(EVA, speed_kmh=250)
detector: DeepRx
target_ber: 1e-2
training:
  off_grid: false
  snr_db: 18
  snr_spread_db: 8
  batch_size: 8
  detector_learning_rate: 0.004
trainer:
  max_epochs: 4
  limit_train_batches: 1500
  limit_val_batches: 4
