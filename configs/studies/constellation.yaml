# otsm sweep --config constellation: a learned constellation beside Gray 16-QAM, uncoded and with a rate-1/2 code.
# Each is trained at the SNR that its own link needs.
detector: EP(iterations=6, damping=0.8)
vary:
  link.code: [none, LDPC(length=2048)]
  link.modulation: [16qam, LearnedConstellation(4)]
x: link.code
target_ber: 1e-3
min_errors: 500
train_steps: 450
training:
  window_learning_rate: 0.02
  snr_spread_db: 1
