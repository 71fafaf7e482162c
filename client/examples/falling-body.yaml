# A falling body of which only the velocity is read, every 0.25 s. The velocity's variance settles;
# the distance cannot be observed, and its variance grows for ever. Columns: time, reading.
name: falling-body
params: {g: 9.8}
t0: 0
state:
  velocity: {var: 80, unit: m/s}
  distance: {var: 10, unit: m}
dynamics:
  F: [[1, 0], [dt, 1]]
  B: [[dt], [dt^2/2]]
  inputs: [g]
  Q: [[2, 2.5], [2.5, 4]]
channels:
  doppler:
    fields: [reading]
    H: [[1, 0]]
    R: 8
