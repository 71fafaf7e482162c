name: cv1d
description: Position and velocity along a line, from positions at any spacing.

# Time is in seconds. `kalmanctl fit NAME q r` finds values for your data.
params:
  q: 1  # variance that a velocity gains in one second
  r: 1  # variance of a position reading

state:
  x: {}
  vx: {}
dynamics:
  rate: {x: vx}
  Q: {vx: q}
channels:
  main:
    measures: {x: x}
    R: r
