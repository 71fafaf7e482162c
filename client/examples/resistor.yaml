# One resistor, read by meters of unequal quality: weighted least squares, with no prior.
# Columns: reading, and sd, the deviation of the meter that took it.
name: resistor
filter: least-squares
state:
  resistance: {unit: ohm}
channels:
  meter:
    given: [sd]
    measures: {reading: resistance}
    R: sd^2
