# Phases are shares of a row. That is one turn in an archive, and may be less in an array.
# A range that ends before it starts wraps through phase 0.
format: 3
source: "J1234+5678"
on_pulse: [0.26, 0.34]
off_pulse: [0.76, 0.84]
exclude: [[0.95, 0.05], [0.234, 0.375]]
auto_exclude: [[0.234, 0.375]]
scans:
  "scan.ar": {shift: 0.0, zap: [3, 10-12]}
  "may.ar": {shift: 0.25}
  "june.ar": {skip: true}
