# A satellite's attitude from a fast gyro that drifts and a slow star sensor that does not.
# Columns: time, channel; wx, wy, wz for the gyro; starw, starx, stary, starz for the star sensor.
name: satellite
params:
  gyro_noise: 1e-5  # rad/s per root hertz
  gyro_drift: 1e-8  # rad/s per root second
  star_noise: 1e-4  # rad about each axis
state:
  q: {type: quaternion, var: star_noise^2}
  bias: {type: vector, var: 1e-3^2, unit: rad/s}
dynamics:
  next:
    q: q*rotation(([wx, wy, wz] - bias)*dt)
  Q: {q: gyro_noise^2*dt, bias: gyro_drift^2*dt}
channels:
  gyro:
    given: [wx, wy, wz]
  stars:
    measures: {star: q}
    R: star_noise^2
    init:
      q: [starw, starx, stary, starz]
