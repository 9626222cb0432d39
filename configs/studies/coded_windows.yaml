# otsm sweep --config coded_windows: the frame error ratio of a rate-1/2 code under three windows.
link:
  code: LDPC(length=2048)
vary:
  link.window: [Rectangular, Kaiser(4.2), Blackman]
snr_db: 2:1:14
y: fer
max_frames: 3000
style: ieee
