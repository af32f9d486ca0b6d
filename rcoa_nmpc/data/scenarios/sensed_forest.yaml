# 60 leaning trunks in 50 by 12 m. The controller has only the goal, the bounds and a lidar.
version: 1
vehicle: kingfisher
start: {position: [-3, 0, 2]}
path: {waypoints: [[53, 0, 2]], speed: 7}
duration: 65
bounds: {min: [-7, -6, 0], max: [61, 6, 4]}
sensors:
  - {type: lidar, elevation_deg: [-7, 52], range: 40, points: 20000, rate: 10, noise: 0.02, rpy_deg: [0, 20, 0]}
obstacles:
  - {shape: cylinder, center: [0.63, 4.39, 2.99], size: [0.34, 0.34, 7], rpy_deg: [0, 6, 168]}
  - {shape: cylinder, center: [1.41, -4.58, 3], size: [0.42, 0.42, 7], rpy_deg: [0, 4, -93]}
  - {shape: cylinder, center: [1.99, 2.75, 3], size: [0.56, 0.56, 7], rpy_deg: [0, 3, -135]}
  - {shape: cylinder, center: [2.2, -5.75, 2.99], size: [0.32, 0.32, 7], rpy_deg: [0, 9, 19]}
  - {shape: cylinder, center: [4.23, 3.86, 2.99], size: [0.52, 0.52, 7], rpy_deg: [0, 8, -76]}
  - {shape: cylinder, center: [4.68, 1.11, 2.98], size: [0.37, 0.37, 7], rpy_deg: [0, 12, 46]}
  - {shape: cylinder, center: [5.85, 2.78, 2.99], size: [0.58, 0.58, 7], rpy_deg: [0, 6, 19]}
  - {shape: cylinder, center: [6.62, 2.48, 2.97], size: [0.44, 0.44, 7], rpy_deg: [0, 13, -128]}
  - {shape: cylinder, center: [7.21, 5.6, 2.97], size: [0.36, 0.36, 7], rpy_deg: [0, 14, -164]}
  - {shape: cylinder, center: [9.93, 5.4, 2.99], size: [0.53, 0.53, 7], rpy_deg: [0, 6, 119]}
  - {shape: cylinder, center: [11.28, 1.44, 3], size: [0.2, 0.2, 7], rpy_deg: [0, 5, -152]}
  - {shape: cylinder, center: [11.55, -5.31, 3], size: [0.46, 0.46, 7], rpy_deg: [0, 4, 73]}
  - {shape: cylinder, center: [13.28, 0.49, 3], size: [0.58, 0.58, 7], rpy_deg: [0, 2, 131]}
  - {shape: cylinder, center: [15.03, 2.02, 2.99], size: [0.22, 0.22, 7], rpy_deg: [0, 6, -25]}
  - {shape: cylinder, center: [14.95, -0.67, 2.97], size: [0.4, 0.4, 7], rpy_deg: [0, 15, 99]}
  - {shape: cylinder, center: [16.76, -4.14, 3], size: [0.32, 0.32, 7], rpy_deg: [0, 4, 131]}
  - {shape: cylinder, center: [18.33, -4.85, 2.99], size: [0.55, 0.55, 7], rpy_deg: [0, 8, -56]}
  - {shape: cylinder, center: [19.55, 4.6, 3], size: [0.6, 0.6, 7], rpy_deg: [0, 5, -114]}
  - {shape: cylinder, center: [20.33, -3.44, 2.98], size: [0.55, 0.55, 7], rpy_deg: [0, 12, 60]}
  - {shape: cylinder, center: [20.74, 3.06, 2.97], size: [0.58, 0.58, 7], rpy_deg: [0, 14, 89]}
  - {shape: cylinder, center: [21.97, 5.4, 3], size: [0.54, 0.54, 7], rpy_deg: [0, 4, -129]}
  - {shape: cylinder, center: [22.04, 5.01, 2.98], size: [0.47, 0.47, 7], rpy_deg: [0, 11, -120]}
  - {shape: cylinder, center: [22.74, 3.65, 2.97], size: [0.36, 0.36, 7], rpy_deg: [0, 14, 22]}
  - {shape: cylinder, center: [24.05, -3.2, 3], size: [0.43, 0.43, 7], rpy_deg: [0, 3, 9]}
  - {shape: cylinder, center: [24.27, 4.68, 3], size: [0.41, 0.41, 7], rpy_deg: [0, 1, 173]}
  - {shape: cylinder, center: [24.99, -0.9, 3], size: [0.43, 0.43, 7], rpy_deg: [0, 0, 98]}
  - {shape: cylinder, center: [26.33, -2.42, 2.99], size: [0.59, 0.59, 7], rpy_deg: [0, 9, -65]}
  - {shape: cylinder, center: [26.41, 3.27, 2.98], size: [0.28, 0.28, 7], rpy_deg: [0, 10, -110]}
  - {shape: cylinder, center: [27.03, 5.26, 2.99], size: [0.43, 0.43, 7], rpy_deg: [0, 9, 166]}
  - {shape: cylinder, center: [28.58, -2.02, 2.99], size: [0.23, 0.23, 7], rpy_deg: [0, 7, 88]}
  - {shape: cylinder, center: [29.62, -1.99, 2.99], size: [0.27, 0.27, 7], rpy_deg: [0, 6, -157]}
  - {shape: cylinder, center: [30.35, 2.74, 3], size: [0.49, 0.49, 7], rpy_deg: [0, 1, -38]}
  - {shape: cylinder, center: [30.61, -5.6, 2.99], size: [0.55, 0.55, 7], rpy_deg: [0, 7, 149]}
  - {shape: cylinder, center: [30.6, -1.57, 2.97], size: [0.51, 0.51, 7], rpy_deg: [0, 14, -134]}
  - {shape: cylinder, center: [31, 5.95, 3], size: [0.23, 0.23, 7], rpy_deg: [0, 1, 133]}
  - {shape: cylinder, center: [31.39, 5.02, 2.99], size: [0.45, 0.45, 7], rpy_deg: [0, 7, -121]}
  - {shape: cylinder, center: [31.87, -2.68, 3], size: [0.47, 0.47, 7], rpy_deg: [0, 5, 76]}
  - {shape: cylinder, center: [33.5, 1.9, 2.99], size: [0.38, 0.38, 7], rpy_deg: [0, 8, 104]}
  - {shape: cylinder, center: [34.23, 1.66, 2.99], size: [0.24, 0.24, 7], rpy_deg: [0, 9, -109]}
  - {shape: cylinder, center: [34.3, -1.32, 2.99], size: [0.52, 0.52, 7], rpy_deg: [0, 7, 176]}
  - {shape: cylinder, center: [35.48, 5.41, 2.97], size: [0.27, 0.27, 7], rpy_deg: [0, 14, 108]}
  - {shape: cylinder, center: [36.13, -5.68, 2.98], size: [0.39, 0.39, 7], rpy_deg: [0, 12, 37]}
  - {shape: cylinder, center: [36.26, -3.99, 2.97], size: [0.46, 0.46, 7], rpy_deg: [0, 14, -157]}
  - {shape: cylinder, center: [37.93, -0.12, 2.99], size: [0.53, 0.53, 7], rpy_deg: [0, 6, -63]}
  - {shape: cylinder, center: [38.1, 0.13, 2.98], size: [0.6, 0.6, 7], rpy_deg: [0, 12, -5]}
  - {shape: cylinder, center: [39.16, -3.24, 2.97], size: [0.37, 0.37, 7], rpy_deg: [0, 13, -149]}
  - {shape: cylinder, center: [40.03, 5.28, 2.98], size: [0.48, 0.48, 7], rpy_deg: [0, 12, 108]}
  - {shape: cylinder, center: [40.63, 4.75, 2.98], size: [0.33, 0.33, 7], rpy_deg: [0, 12, -99]}
  - {shape: cylinder, center: [40.89, -5.94, 2.99], size: [0.34, 0.34, 7], rpy_deg: [0, 6, 15]}
  - {shape: cylinder, center: [41.96, -5.2, 2.99], size: [0.25, 0.25, 7], rpy_deg: [0, 6, -180]}
  - {shape: cylinder, center: [42.73, -5.77, 2.97], size: [0.5, 0.5, 7], rpy_deg: [0, 13, -130]}
  - {shape: cylinder, center: [42.95, 0.52, 2.98], size: [0.48, 0.48, 7], rpy_deg: [0, 12, 173]}
  - {shape: cylinder, center: [43.72, -5.28, 2.99], size: [0.54, 0.54, 7], rpy_deg: [0, 6, 173]}
  - {shape: cylinder, center: [44.49, 4.01, 2.99], size: [0.59, 0.59, 7], rpy_deg: [0, 8, 91]}
  - {shape: cylinder, center: [46.29, 5.71, 2.99], size: [0.57, 0.57, 7], rpy_deg: [0, 7, 131]}
  - {shape: cylinder, center: [46.45, -5.14, 3], size: [0.48, 0.48, 7], rpy_deg: [0, 4, 96]}
  - {shape: cylinder, center: [46.72, -1.72, 3], size: [0.43, 0.43, 7], rpy_deg: [0, 1, -39]}
  - {shape: cylinder, center: [47.56, -0.53, 2.99], size: [0.23, 0.23, 7], rpy_deg: [0, 7, -26]}
  - {shape: cylinder, center: [48.95, 5.38, 2.99], size: [0.37, 0.37, 7], rpy_deg: [0, 9, -136]}
  - {shape: cylinder, center: [49.78, 5.92, 2.98], size: [0.57, 0.57, 7], rpy_deg: [0, 10, 117]}
