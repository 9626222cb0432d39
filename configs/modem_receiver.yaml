# Trains the receiver of the run modem further. Its transmitter is the format of stored recordings, and so stays as it is.
run: modem
training:
  learn: detector
  snr_db: 6.5
  snr_spread_db: 1.5
  batch_size: 6
  detector_learning_rate: 0.003
trainer:
  max_epochs: 1
  limit_train_batches: 300
  limit_val_batches: 0
compare: false
