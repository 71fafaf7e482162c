filter: ukf
state:
  x: {var: 0.0225}
  y: {var: 0.0225}
  v: {var: 10}
  yaw: {var: 0.3, type: angle}
  w: {var: 0.1}
let: {vx: v*cos(yaw), vy: v*sin(yaw)}
dynamics:
  next:
    x: x + v*dt*cos(yaw + w*dt/2)
    y: y + v*dt*sin(yaw + w*dt/2)
    v: v + a*dt
    yaw: yaw + w*dt
    w: w + b*dt
  noise: {a: 1, b: 0.3}
