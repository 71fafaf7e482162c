# A car with a 100 Hz IMU and 4 Hz RTK fixes (Tim Everett, rtklibexplorer/GNSS_IMU).
preset: ins
params: {wheeled: 1}
