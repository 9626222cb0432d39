# otsm sweep --config speeds: the BER for three speeds and two detectors, on the EVA channel.
link:
  delay_bins: 64
  channel: TDL(profile=EVA, fractional_delays=false)
vary:
  link.channel.speed_kmh: [30, 120, 500]
  detector: [LMMSE, EP]
snr_db: 0:4:24
max_frames: 20000
style: ieee
