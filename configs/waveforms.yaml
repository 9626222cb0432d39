# For `otsm waveforms`: what zero padding and a prefix buy and cost on the default link, whose delays take 6 of 16 rows.
detector: EP
ebn0_db: 12
modulations: [bpsk, qpsk, 16qam, 64qam]
