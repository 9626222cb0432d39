# The convolutional network on the default link: a template for a detector of your own.
link:
  window: Rectangular
detector: ConvolutionalDetector
trainer:
  max_epochs: 15
