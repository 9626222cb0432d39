# The window alone, learned under LMMSE.
detector: LMMSE
training:
  learn: window
