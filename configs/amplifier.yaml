# An OOBE of -55 dB at the output of a Rapp amplifier. The window, the peak reducer, the back-off and the receiver learn.
link:
  window: LearnedWindow(max_oobe_db=-56, overlap=16)
  peak_reducer: ClipAndFilter(level=0.97, rounds=8, learn=true)
  predistorter: IdealPredistorter
  amplifier: Rapp(back_off_db=1, smoothness=3, learn=true)
detector: CancellingNetwork(solves=10)
training:
  learn: joint
  max_oobe_db: -55
  snr_db: 12.5
  snr_spread_db: 1.5
  batch_size: 32
  window_learning_rate: 0.01
  detector_learning_rate: 0.004
trainer:
  max_epochs: 4
  limit_train_batches: 200
  limit_val_batches: 4
