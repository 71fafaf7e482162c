name: ca1d
description: Position, velocity and acceleration along a line, from positions at any spacing.

# Time is in seconds. `kalmanctl fit NAME q r` finds values for your data.
params:
  q: 1  # variance that an acceleration gains in one second
  r: 1  # variance of a position reading

state:
  x: {}
  vx: {}
  ax: {}
dynamics:
  rate: {x: vx, vx: ax}
  Q: {ax: q}
channels:
  main:
    measures: {x: x}
    R: r
