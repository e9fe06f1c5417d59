# Phases are shares of a row. That is one turn in an archive, and may be less in an array.
# A range that ends before it starts wraps through phase 0.
format: 3
source: "J1234+5678"
on_pulse: [0.344, 0.469]
off_pulse: [0.797, 0.922]
exclude: [[0.297, 0.531]]
auto_exclude: [[0.297, 0.531]]
