# Two thermometers in one room. The better one counts for more, and either may miss a reading.
# Columns: time, precise, cheap.
name: thermometers
time_unit: min
state:
  temperature: {unit: °C}
dynamics:
  rate: {temperature: 0}
  Q: 0.01  # the variance that the room gains in a minute
channels:
  room:
    measures: {precise: temperature, cheap: temperature}
    R: [0.2^2, 1^2]
