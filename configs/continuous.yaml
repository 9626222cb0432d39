# A one-slot window at Hamming's OOBE for a real receiver: paths between the samples, and two samples a symbol.
link:
  channel: RandomPaths(fractional_delays=true)
  sampler: Sampler(rate=2)
detector: LMMSE
training:
  learn: window
trainer:
  max_epochs: 6
