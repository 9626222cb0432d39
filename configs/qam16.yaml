# With 16-QAM, EP is far from the bound after four solves, and the network has something to gain.
link:
  modulation: 16qam
  window: Rectangular
trainer:
  max_epochs: 30
