# A Brownian particle in a harmonic trap, watched continuously by a photodiode. Each reading holds
# until the next, and Q and R are spectral densities. Columns: time, diode.
name: trap
filter: kalman-bucy
params:
  stiffness: 2     # over the drag, in 1/s
  diffusion: 0.5   # µm^2/s
  shot_noise: 0.01 # µm^2 s
state:
  x: {var: diffusion/stiffness, unit: µm}
dynamics:
  rate: {x: -stiffness*x}
  Q: 2*diffusion
channels:
  detector:
    measures: {diode: x}
    R: shot_noise
