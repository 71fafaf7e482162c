# A cart that is steered to the origin by u = -K x, from one reading of its position a second.
# Apply each row's `u` until the next reading, and send it with that reading as `applied`.
# Columns: time, reading, applied.
name: cart
params:
  pole1: 0.5
  pole2: 0.7

  # The gain that gives F - B K those poles.
  k_position: (1 - pole1)*(1 - pole2)
  k_velocity: 2 - pole1 - pole2 - k_position/2
state:
  position: {unit: m}
  velocity: {unit: m/s}
dynamics:
  F: [[1, 1], [0, 1]]
  B: [[0.5], [1]]
  inputs: [applied]
  Q: 1e-4
channels:
  encoder:
    given: [applied]
    hold: backward
    measures: {reading: position}
    R: 0.01
outputs:
  u: -k_position*position - k_velocity*velocity
