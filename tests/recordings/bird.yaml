# A tagged oystercatcher with a fix every five minutes (O_ASSEN, Dijkstra et al. 2023).
preset: gps
params: {accel_noise: 0.4}
