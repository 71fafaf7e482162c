name: true-price
description: The price behind noisy trades or quotes, at any spacing and any size of price.

# The logarithm of the price is a random walk, and a trade misses it by a share of itself.
# `kalmanctl fit NAME volatility noise` finds values for your data.
params:
  volatility: 0.02  # deviation of the price's relative change over one day
  noise: 0.002      # deviation of a trade from the true price, as a share of it

time_unit: d
state:
  log_price: {}
dynamics:
  rate: {log_price: 0}
  Q: volatility^2
channels:
  main:
    measures: {value: exp(log_price)}
    R: (noise*exp(log_price))^2
    init: {log_price: log(value)}
outputs:
  price: exp(log_price)
filter: {type: ekf, iterations: 5}
