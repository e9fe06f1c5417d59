# The simulated pulsar in data_samples/. Phases are in turns.
source: J1234+5678
on_pulse: [0.26, 0.34]
off_pulse: [0.76, 0.84]
