name: ca3d
description: Position, velocity and acceleration in space, from positions at any spacing.

# Time is in seconds. `kalmanctl fit NAME q r` finds values for your data.
params:
  q: 1  # variance that an acceleration gains in one second
  r: 1  # variance of a position reading

state:
  x: {}
  y: {}
  z: {}
  vx: {}
  vy: {}
  vz: {}
  ax: {}
  ay: {}
  az: {}
dynamics:
  rate: {x: vx, y: vy, z: vz, vx: ax, vy: ay, vz: az}
  Q: {ax: q, ay: q, az: q}
channels:
  main:
    measures: {x: x, y: y, z: z}
    R: r
