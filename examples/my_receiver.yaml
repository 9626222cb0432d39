# The window and the pilot are fixed, so the curve shows the receiver alone.
link:
  window: Rectangular
  pilots: SuperimposedPilots
detector: my_receiver.TapReceiver
training:
  snr_db: 14
  batch_size: 16
  detector_learning_rate: 0.01
