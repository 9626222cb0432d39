# OAMP-Net2 on the default link, with the channel given.
link:
  window: Rectangular
detector: OAMPNet
training:
  off_grid: false
  snr_db: 11
  detector_learning_rate: 0.02
trainer:
  max_epochs: 5
