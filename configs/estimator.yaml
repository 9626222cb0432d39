# The learned prior goes on learning, under a fixed window and the classical loop. Give it your own channel with
# --link.channel RecordedChannel --link.channel.path FILE.
link:
  window: Rectangular
  channel: TDL(EVA, speed_kmh=500, rays=16)
  pilots: SuperimposedPilots()
  estimator: LearnedEstimator()
detector: JointEP(4)
training:
  learn: joint
  snr_db: 12
  batch_size: 16
  detector_learning_rate: 0.001
trainer:
  max_epochs: 2
  limit_val_batches: 2
