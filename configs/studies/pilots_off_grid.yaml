# otsm sweep --config pilots_off_grid: what it costs to estimate the channel of the overlapping window, off the grid.
run: continuous_overlap
cases:
  Given the channel: {detector: EP}
  Pilots: {link.pilots: SuperimposedPilots, detector: JointEP}
target_ber: 1e-3
min_errors: 200
