# Both trials of BROAD (Laidig, Caruso, Cereatti and Seel 2021).
preset: attitude
params: {gyro_noise: 3e-4}
