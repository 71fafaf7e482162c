# A pendulum of unknown length, which is estimated as one more state. Columns: time, encoder.
name: pendulum
params: {g: 9.81}
state:
  theta: {var: 0.01, type: angle, unit: rad}
  omega: {var: 1, unit: rad/s}
  length: {init: 1, var: 0.1, unit: m}
dynamics:
  rate: {theta: omega, omega: -g/length*sin(theta)}
  Q: {omega: 1e-4}
channels:
  pivot:
    measures: {encoder: theta}
    angles: [encoder]
    R: 0.02^2
    init: {theta: encoder}
