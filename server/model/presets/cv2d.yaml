name: cv2d
description: Position and velocity in a plane, from positions at any spacing.

# Time is in seconds. `kalmanctl fit NAME q r` finds values for your data.
params:
  q: 1  # variance that a velocity gains in one second
  r: 1  # variance of a position reading

state:
  x: {}
  y: {}
  vx: {}
  vy: {}
dynamics:
  rate: {x: vx, y: vy}
  Q: {vx: q, vy: q}
channels:
  main:
    measures: {x: x, y: y}
    R: r
