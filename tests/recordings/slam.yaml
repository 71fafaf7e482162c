# UTIAS MRCLAM, set 6, robot 3 (Leung, Halpern, Barfoot and Liu, 2011). The odometry is what the
# robot was told to do, so its turns are rough. The ranges come from a camera and shrink toward the
# image's edge; the filter learns by how much. The starting pose is the first row of the truth.
preset: slam
params:
  turn_noise: 0.03
  turn_share: 0.25
  range_noise: 0.05
  range_share: 0.01
  range_bend_sd: 0.3
  bearing_noise: 0.015
  x0: 2.642508
  y0: 2.5330701
  heading0: -1.6726
