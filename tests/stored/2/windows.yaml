# Phases are in turns; a range that ends before it starts wraps through phase 0.
format: 2
source: "J1234+5678"
on_pulse: [0.26, 0.34]
off_pulse: [0.76, 0.84]
scans:
  "scan.ar": {shift: 0.25, zap: [3, 10-12], keep: [44], zap_channels: [0-1, 9], keep_channels: [3], nchan: 16}
