name: cv3d
description: Position and velocity in space, from positions at any spacing.

# Time is in seconds. `kalmanctl fit NAME q r` finds values for your data.
params:
  q: 1  # variance that a velocity gains in one second
  r: 1  # variance of a position reading

state:
  x: {}
  y: {}
  z: {}
  vx: {}
  vy: {}
  vz: {}
dynamics:
  rate: {x: vx, y: vy, z: vz}
  Q: {vx: q, vy: q, vz: q}
channels:
  main:
    measures: {x: x, y: y, z: z}
    R: r
