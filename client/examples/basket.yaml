# A basket hedged with three assets. The spread is basket_innov, taken before the update, and
# `signal` trades its z-score. Columns: time, basket, a, b, c.
name: basket
params:
  drift: 1e-8  # variance of each weight's change from one sample to the next
  r: 0.01      # variance of the basket about its hedge
state: {weight_a: {}, weight_b: {}, weight_c: {}, cash: {}}
dynamics:
  Q: drift
channels:
  prices:
    given: [a, b, c]
    measures: {basket: weight_a*a + weight_b*b + weight_c*c + cash}
    R: r
signal: {field: basket, enter: 2, exit: 0.5}
