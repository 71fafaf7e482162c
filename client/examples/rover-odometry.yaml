# The rover preset (say a 400 Hz IMU and a 1 Hz GPS) with one more channel: visual odometry, which
# reads the velocity in the body's frame and sends its own covariance with each reading.
# Columns: time, channel; ax, ay, gz; x, y; ahead, aside, var_ahead, covariance, var_aside.
preset: rover
name: rover-odometry

# The velocity moves into the body's frame too. Left in the world's, it would make the odometry seem
# to measure the heading, and the filter would grow sure of a wrong one.
state:
  vx: null
  vy: null
  v_ahead: {var: 100, unit: m/s}
  v_left: {var: 100, unit: m/s}
let:
  vx: v_ahead*cos(heading) - v_left*sin(heading)
  vy: v_ahead*sin(heading) + v_left*cos(heading)
  after: rotate(euler(0, 0, -heading - (gz - bgz)*dt), [vx + east*dt, vy + north*dt, 0])
dynamics:
  next: {vx: null, vy: null, v_ahead: after.x, v_left: after.y}

channels:
  odometry:
    given: [var_ahead, covariance, var_aside]
    measures: {ahead: v_ahead, aside: v_left}
    R: [[var_ahead, covariance], [covariance, var_aside]]
