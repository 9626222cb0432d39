# otsm sweep --config bandwidth_coded: the study bandwidth.yaml under the 5G code, with one codeword in each frame.
link:
  delay_bins: 32
  sequency_bins: 16
  waveform: OTSM(scramble=true)
  channel: RandomPaths(fractional_delays=true)
  sampler: Sampler(rate=2)
  framing: Framing
  code: NRLDPC(768, 1024)
detector: &ep EP(4)
decoder: {iterations: 10, schedule: layered, turbo_iterations: 3}
max_oobe_db: -58.2
target_fer: 0.1
min_errors: 200
x: bandwidth_efficiency
title: With the 5G code at rate 3/4, at an out-of-band emission of −58.2 dB
cases:
  Run filter:
    curve: &ours Learned filter, QPSK (ours)
    run: filter
    detector: *ep
  Run narrow:
    curve: *ours
    run: narrow
    detector: *ep
  QPSK, excess 0:
    curve: &qpsk Tuned classical filter, QPSK
    link.window: &tight RootRaisedCosine(24, 0, 4.65, stretch=1.1288)
  QPSK, excess -0.2:
    curve: *qpsk
    link.window: RootRaisedCosine(24, 0, 4.8, stretch=1.4658)
  Tuned classical filter, 8-PSK:
    link.modulation: 8psk
    link.code: NRLDPC(1152, 1536)
    link.window: *tight
  16-QAM, rate 1/2:
    curve: &qam Tuned classical filter, 16-QAM, rates 1/2 and 3/4
    link.modulation: 16qam
    link.code: NRLDPC(1024, 2048)
    link.window: *tight
  16-QAM, rate 3/4:
    curve: *qam
    link.modulation: 16qam
    link.code: NRLDPC(1536, 2048)
    link.window: *tight
  Bartlett-Hann:
    curve: &paper The paper's windows, QPSK
    link.window: BartlettHann
  Blackman:
    curve: *paper
    link.window: Blackman
  Overlapping window, QPSK:
    link.window: Overlapped(32, 1.8)
  Windowed OFDM, QPSK:
    link.delay_bins: 128
    link.sequency_bins: 4
    link.waveform: OFDM(7)
    link.window: Overlapped(32, 1.8)
  Ours, through a limiter backed off 10.5 dB:
    run: narrow
    link.predistorter: IdealPredistorter
    link.amplifier: Rapp(back_off_db=10.5)
    detector: *ep
  Ours, with pilots in place of a given channel:
    run: narrow
    link.pilots: SuperimposedPilots(0.25)
    detector: JointEP(24)
