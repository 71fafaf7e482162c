name: attitude
description: Orientation and gyro bias from a gyro, an accelerometer and optionally a magnetometer.

# The world is east, north, up, with north the magnetic one; q turns the body into the world.
# Rates are in rad/s and accelerations in m/s^2, reading +g upward at rest. The magnetic field may be
# in any unit. Without a magnetometer the heading starts at 0 and drifts. With one, the first
# sample should have all nine values, since it sets the heading.
params:
  gyro_noise: 0.001   # rad/s per root hertz
  gyro_scale: 0.001   # further noise, as a share of the rate, per root hertz
  gyro_drift: 1e-5    # growth of the bias, in rad/s per root second
  gyro_bias: 0.02     # prior deviation of the bias
  accel_noise: 1      # deviation of a reading from gravity, in m/s^2, ordinary movement included
  mag_noise: 0.2      # deviation of a reading, as a share of the field's strength
  mag_drift: 1e-4     # change of the field, as a share of its strength, per root second
  gravity: 9.81

state:
  q: {type: quaternion, var: 0.01}
  bg: {type: vector, var: gyro_bias^2, unit: rad/s}
  field_north: {}
  field_up: {}
let:
  rate: "[gx, gy, gz] - bg"
  strength2: field_north^2 + field_up^2

  # The first sample levels the body, and turns it so that the field points north.
  level: euler(atan2(ay, az), atan2(-ax, hypot(ay, az)), 0)
  seen: if(missing(mx + my + mz), [0, 0, 0], rotate(level, [mx, my, mz]))
dynamics:
  next:
    q: q*rotation(rate*dt)
  Q:
    q: (gyro_noise^2 + gyro_scale^2*dot(rate, rate))*dt
    bg: gyro_drift^2*dt
    field_north: mag_drift^2*strength2*dt
    field_up: mag_drift^2*strength2*dt
channels:
  imu:
    given: [gx, gy, gz]
    hold: backward
    measures:
      a: rotate(conj(q), [0, 0, gravity])
      m: rotate(conj(q), [0, field_north, field_up])
    R: {a: accel_noise^2, m: "mag_noise^2*if(strength2 > 0, strength2, 1)"}
    init:
      q: euler(0, 0, atan2(seen.x, seen.y))*level
      field_north: hypot(seen.x, seen.y)
      field_up: seen.z
outputs:
  roll: {value: roll(q), unit: rad}
  pitch: {value: pitch(q), unit: rad}
  yaw: {value: yaw(q), unit: rad}
