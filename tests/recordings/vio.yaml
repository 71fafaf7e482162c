# EuRoC V1_01 (Burri et al., 2016). The starting pose is the first row of the ground truth.
preset: msckf
params:
  accel_noise: 4e-3
  accel_drift: 3e-3
  gyro_noise: 3.4e-4
  gyro_drift: 1.9e-5
  feature_noise: 1.9/458
  camera_position: [-0.0216401, -0.0646770, 0.0098107]
  camera_attitude: [0.7123015, -0.0077072, 0.0104993, 0.7017528]
  position0: [0.878895, 2.1834, 0.948427]
  attitude0: [0.069433, -0.824237, -0.106942, -0.551702]
