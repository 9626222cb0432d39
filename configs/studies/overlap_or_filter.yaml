# otsm sweep --config overlap_or_filter: the overlapping window beside a filter of the same OOBE, off the grid, under EP.
run: continuous_overlap
vary:
  link.window: [LearnedWindow, RootRaisedCosine(max_oobe_db=-58.2)]
snr_db: [12.5, 13]
min_errors: 100000
max_frames: 12000
