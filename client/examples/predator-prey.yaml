# Predators eat prey, and prey eat the food that is put out. Only the predators are counted.
# Columns: time, food, count.
name: predator-prey
state:
  predators: {init: 10, var: 10}
  prey: {init: 20, var: 40}
dynamics:
  F: [[0.2, 0.4], [-0.4, 1]]
  B: [[0], [1]]
  inputs: [food]
  Q: [1, 2]
channels:
  census:
    given: [food]
    fields: [count]
    H: [[1, 0]]
    R: 1
