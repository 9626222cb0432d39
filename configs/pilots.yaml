# A receiver that is told nothing. The pilot, the window and the network learn together, at the rectangular OOBE.
# The pilot starts strong: at 0.12 of the power, about one frame in 200 is lost at any SNR, and training does not mend it.
link:
  window: LearnedWindow(max_oobe_db=-18.5)
  pilots: SuperimposedPilots(power=0.2, learn=true)
detector: JointNetwork
training:
  learn: joint
  snr_db: 13.5
  snr_spread_db: 1.5
  batch_size: 64
  window_learning_rate: 0.005
  detector_learning_rate: 0.003
trainer:
  max_epochs: 3
  limit_train_batches: 200
  limit_val_batches: 4
