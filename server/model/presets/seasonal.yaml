name: seasonal
description: A trend plus a repeating pattern whose shape may slowly change.

# Time is counted in samples, so send an empty one for each that is missing. The pattern is the sum
# of up to six harmonics; with a period of 12 or less that is any pattern at all.
# `kalmanctl fit NAME q_level q_slope q_season r` finds values for your data.
params:
  period: 12        # samples in one cycle; need not be whole (52.1775 for weekly data)
  q_level: 0.05     # variance of the level's own change from one sample to the next
  q_slope: 0.0005   # variance of the slope's change
  q_season: 0.0005  # variance of the change in each harmonic
  r: 1              # variance of a reading

  # The prior variance of each harmonic. With .inf, estimates swing wildly within the first cycle.
  p_season: 1000*(r + q_level)

# Harmonic k turns by k w each sample. One that the samples are too sparse to show is held at 0.
let:
  w: 2*pi/period
  season: c1 + c2 + c3 + c4 + c5 + c6
state:
  level: {}
  slope: {unit: per sample}
  c1: {var: "if(period >= 2, p_season, 0)"}
  s1: {var: "if(period > 2, p_season, 0)"}
  c2: {var: "if(period >= 4, p_season, 0)"}
  s2: {var: "if(period > 4, p_season, 0)"}
  c3: {var: "if(period >= 6, p_season, 0)"}
  s3: {var: "if(period > 6, p_season, 0)"}
  c4: {var: "if(period >= 8, p_season, 0)"}
  s4: {var: "if(period > 8, p_season, 0)"}
  c5: {var: "if(period >= 10, p_season, 0)"}
  s5: {var: "if(period > 10, p_season, 0)"}
  c6: {var: "if(period >= 12, p_season, 0)"}
  s6: {var: "if(period > 12, p_season, 0)"}
dynamics:
  next:
    level: level + slope
    c1: c1*cos(w) + s1*sin(w)
    s1: (s1*cos(w) - c1*sin(w))*(period > 2)
    c2: c2*cos(2*w) + s2*sin(2*w)
    s2: (s2*cos(2*w) - c2*sin(2*w))*(period > 4)
    c3: c3*cos(3*w) + s3*sin(3*w)
    s3: (s3*cos(3*w) - c3*sin(3*w))*(period > 6)
    c4: c4*cos(4*w) + s4*sin(4*w)
    s4: (s4*cos(4*w) - c4*sin(4*w))*(period > 8)
    c5: c5*cos(5*w) + s5*sin(5*w)
    s5: (s5*cos(5*w) - c5*sin(5*w))*(period > 10)
    c6: c6*cos(6*w) + s6*sin(6*w)
    s6: (s6*cos(6*w) - c6*sin(6*w))*(period > 12)
  Q:
    level: q_level
    slope: q_slope
    c1: q_season*(period >= 2)
    s1: q_season*(period > 2)
    c2: q_season*(period >= 4)
    s2: q_season*(period > 4)
    c3: q_season*(period >= 6)
    s3: q_season*(period > 6)
    c4: q_season*(period >= 8)
    s4: q_season*(period > 8)
    c5: q_season*(period >= 10)
    s5: q_season*(period > 10)
    c6: q_season*(period >= 12)
    s6: q_season*(period > 12)
channels:
  main:
    measures: {value: level + season}
    R: r
outputs:
  season: season
