name: trend
description: A value that rises or falls at a slowly changing rate.

# Time is counted in samples, so this suits evenly spaced data; cv1d takes any spacing.
# `kalmanctl fit NAME q_level q_slope r` finds values for your data.
params:
  q_level: 0.05    # variance of the level's own change from one sample to the next
  q_slope: 0.0005  # variance of the slope's change
  r: 1             # variance of a reading

state:
  level: {}
  slope: {unit: per sample}
dynamics:
  next: {level: level + slope}
  Q: [q_level, q_slope]
channels:
  main:
    measures: {value: level}
    R: r
