# Position from a good range and a poor bearing. Run it with --filter ekf and with --filter ukf:
# the EKF takes the arc of likely positions for a straight line, and is too sure across it.
# Columns: time, range, bearing.
name: range-bearing
state:
  x: {init: 0, var: 20^2, unit: m}
  y: {init: 100, var: 20^2, unit: m}
channels:
  radar:
    measures:
      range: hypot(x, y)
      bearing: atan2(y, x)
    angles: [bearing]
    R: [0.5^2, 0.2^2]
