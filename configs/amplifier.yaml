# An OOBE of -55 dB at the output of a Rapp amplifier. The peak reducer, the back-off and the receiver learn.
# The pulse is the root-raised-cosine filter. To learn it too: --link.window 'LearnedWindow(-56,overlap=16)'.
link:
  window: RootRaisedCosine(max_oobe_db=-60)
  peak_reducer: ClipAndFilter(level=0.97, rounds=8, learn=true)
  predistorter: IdealPredistorter
  amplifier: Rapp(back_off_db=0, smoothness=3, learn=true)
detector: CancellingNetwork(solves=10)
training:
  learn: joint
  max_oobe_db: -55
  snr_db: 13.5
  snr_spread_db: 1.5
  batch_size: 32
  window_learning_rate: 0.01
  detector_learning_rate: 0.004
trainer:
  max_epochs: 3
  limit_train_batches: 200
  limit_val_batches: 2
