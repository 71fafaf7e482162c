channels:
  lidar:
    measures: {px: x, py: y}
    R: 0.0225
    init: {x: px, y: py}
  radar:
    measures:
      rho: hypot(x, y)
      phi: atan2(y, x)
      rho_dot: (x*vx + y*vy)/hypot(x, y)
    angles: [phi]
    R: [0.09, 0.0009, 0.09]
