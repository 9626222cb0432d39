# otsm sweep --config real_receiver: the window of run continuous beside classical windows of the same OOBE, off the grid.
run: continuous
vary:
  link.window: [Tukey(max_oobe_db=-37.3), Hamming, Kaiser(max_oobe_db=-37.3), LearnedWindow]
  detector: [LMMSE, EP]
target_ber: 1e-3
min_errors: 600
