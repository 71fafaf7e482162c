state: {x: {var: 1}, y: {var: 1}, vx: {var: 1000}, vy: {var: 1000}}
dynamics:
  next: {x: x + vx*dt + ax*dt^2/2, y: y + vy*dt + ay*dt^2/2, vx: vx + ax*dt, vy: vy + ay*dt}
  noise: {ax: 9, ay: 9}
