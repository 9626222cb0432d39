# otsm compare --config modem_rivals: run modem beside classical designs, each tuned under the same ACLR and rate.
# For a table at a FER of 1e-2, add --target_fer 1e-2. It takes over ten times as long.
run: modem
min_aclr_db: 45
target_fer: 0.1
min_errors: 60
rivals:
  Classical OTSM:
    link.window:
      - RootRaisedCosine(16, 0.25)
      - RootRaisedCosine(16, 0.15)
      - RootRaisedCosine(24, 0.25, 1.8)
    link.peak_reducer: &reducers
      - ClipAndFilter(0.98, 4)
      - ClipAndFilter(0.98, 4, gain=1.5)
      - ClipAndFilter(0.98, 4, gain=2)
      - ClipAndFilter(0.9, 4, gain=1.5)
    link.pilots: &superimposed [SuperimposedPilots(0.15), SuperimposedPilots(0.1), SuperimposedPilots(0.2)]
    # Tracking the noise lets JointEP allow for what its model misses.
    detector: &detectors [JointEP(8), "JointEP(8, track_noise=true)", "JointEP(8, damping=0.6)", "JointEP(8, damping=1)"]
  Windowed OFDM:
    link.waveform: OFDM(3)
    # This code makes up for the prefix and the pilots.
    link.code: NRLDPC(1072, 1792)
    link.window: ["Overlapped(8, 1.3)", "Overlapped(16, 1.5)"]
    link.peak_reducer: *reducers
    link.estimator: [GaussianEstimator, SparseEstimator]
    link.pilots: [CombPilots(8), "CombPilots(8, 3)", "CombPilots(8, -2)"]
    detector: *detectors
  The paper's best window:
    link.window: [BartlettHann, Hann]
    link.peak_reducer: [none, "ClipAndFilter(0.98, 4)", "ClipAndFilter(0.98, 4, gain=1.5)"]
    link.pilots: *superimposed
    detector: *detectors
