# Fits y = a t + b t^1.5 + c t^2 + d t^4 as points arrive. From the fourth point on, each row is
# the batch solution so far. Columns: time, t, y.
name: curve-fit
filter: least-squares
state: {a: {}, b: {}, c: {}, d: {}}
channels:
  points:
    given: [t]
    measures: {y: a*t + b*t^1.5 + c*t^2 + d*t^4}
    R: 0.01
