# The network alone, for the Hamming window.
link:
  window: Hamming
training:
  learn: detector
