"""From symbols to time samples and back: OTSM, OTFS and OFDM, the transmitter and the receiver."""
