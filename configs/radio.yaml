# Everything at once: a fast channel off the grid, pilots, an unknown phase, an amplifier under an ACLR of 45 dB, and a code.
link:
  window: RootRaisedCosine(max_oobe_db=-50)
  channel: TDL(EVA, speed_kmh=500)
  sampler: Sampler(rate=2)
  pilots: SuperimposedPilots(power=0.15, learn=true)
  phase_known: false
  peak_reducer: ClipAndFilter(level=0.98, rounds=4, learn=true)
  predistorter: IdealPredistorter
  amplifier: Rapp(back_off_db=1, smoothness=3, learn=true)
  code: LDPC(512)
detector: JointNetwork(iterations=12)
decoder: {iterations: 12, schedule: layered, turbo_iterations: 3}
training:
  learn: joint
  min_aclr_db: 45
  snr_db: 11
  snr_spread_db: 3
  batch_size: 16
  window_learning_rate: 0.01
  detector_learning_rate: 0.003
trainer:
  max_epochs: 2
  limit_train_batches: 150
  limit_val_batches: 2
