# A receiver for dirty air, trained on a mixture of disturbances. To teach it an impairment of your own, add that to the
# choices as file.Class, or give it in place of the whole OneOf.
link:
  window: Rectangular
  after_noise:
    class_path: OneOf
    choices:
      - Impulses(share=0)  # Clean air.
      - Impulses(share=0.04, level_db=20)
      - Impulses(share=0.0625, level_db=10, length=16)
      - Impulses(share=0.15, level_db=8, length=16)
      - ADC(bits=16, full_scale=0.7)
      - ADC(bits=2, full_scale=1.41)
      - Tone(level_db=0)
      - Neighbour(level_db=0, offset=0.3, width=0.1)
detector: RobustNetwork
target_ber: 0.005  # Two bits alone keep the mixture's BER near 1e-3.
training:
  learn: detector
  snr_db: 13
  snr_spread_db: 4
  detector_learning_rate: 0.012
trainer:
  max_epochs: 7
compare: false
