name: ca2d
description: Position, velocity and acceleration in a plane, from positions at any spacing.

# Time is in seconds. `kalmanctl fit NAME q r` finds values for your data.
params:
  q: 1  # variance that an acceleration gains in one second
  r: 1  # variance of a position reading

state:
  x: {}
  y: {}
  vx: {}
  vy: {}
  ax: {}
  ay: {}
dynamics:
  rate: {x: vx, y: vy, vx: ax, vy: ay}
  Q: {ax: q, ay: q}
channels:
  main:
    measures: {x: x, y: y}
    R: r
