# A robot finds itself among three known beacons. With bounds and no variance, the particles start
# spread evenly over the hall and over all headings. Columns: time, v, w, d1, d2, d3.
name: beacons
filter: {type: particle, count: 20000}
state:
  x: {min: 0, max: 20, unit: m}
  y: {min: 0, max: 20, unit: m}
  heading: {type: angle, unit: rad}
dynamics:
  next:
    x: x + v*dt*cos(heading + w*dt/2)
    y: y + v*dt*sin(heading + w*dt/2)
    heading: heading + w*dt
  Q: [0.01*dt, 0.01*dt, 0.003*dt]
channels:
  robot:
    given: [v, w]  # speed and turn rate, from the wheels
    measures:
      d1: hypot(x - 2, y - 2)
      d2: hypot(x - 18, y - 3)
      d3: hypot(x - 9, y - 19)
    R: 0.5^2
