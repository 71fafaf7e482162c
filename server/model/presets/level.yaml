name: level
description: One slowly wandering value, seen through noise.

# Only q / r sets the estimate; their size sets its deviation. `kalmanctl fit NAME q r` finds both.
params:
  q: 0.05  # variance of the level's change from one sample to the next
  r: 1     # variance of a reading

state:
  level: {}
dynamics:
  Q: q
channels:
  main:
    measures: {value: level}
    R: r
