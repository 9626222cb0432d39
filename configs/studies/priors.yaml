# otsm sweep --config priors: what estimating the channel costs on the link of the run modem, without its amplifier.
run: modem
link:
  peak_reducer: none
  predistorter: none
  amplifier: none
decoder: {iterations: 8, schedule: layered, turbo_iterations: 8}
target_fer: 0.1
min_errors: 80
cases:
  QPSK, Gaussian prior, the run's network: {detector.iterations: 5}
  QPSK, Gaussian prior:
    detector: JointEP(5)
  16-QAM, rate 3/4, superimposed pilot:
    detector: JointEP(5)
    link.modulation: 16qam
    link.code: NRLDPC(3072, 4096)
    link.pilots: SuperimposedPilots(0.2)
  64-QAM, rate 3/4, embedded pilot:
    detector: JointEP(5)
    link.modulation: 64qam
    link.code: NRLDPC(4104, 5472)
    link.pilots: EmbeddedPilot(22)
  QPSK, given the channel:
    link.pilots: none
    link.phase_known: true
    detector: EP(5)
  16-QAM, rate 3/4, given the channel:
    link.pilots: none
    link.phase_known: true
    detector: EP(5)
    link.modulation: 16qam
    link.code: NRLDPC(3072, 4096)
  64-QAM, rate 3/4, given the channel:
    link.pilots: none
    link.phase_known: true
    detector: EP(5)
    link.modulation: 64qam
    link.code: NRLDPC(4608, 6144)
