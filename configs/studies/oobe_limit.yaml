# otsm sweep --config oobe_limit: the SNR needed against the OOBE limit. Each learned window is trained for its limit.
vary:
  link.window: [LearnedWindow, Kaiser, Tukey]
  link.window.max_oobe_db: [-24, -28, -32, -37.3, -42, -48]
x: link.window.max_oobe_db
target_ber: 1e-3
min_errors: 1000
train_steps: 300
style: ieee
