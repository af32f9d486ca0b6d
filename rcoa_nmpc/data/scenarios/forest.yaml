# From rest through 40 turned pillars, with gaps of 1 m or more. It is the forest campaign's seed 0.
version: 1
vehicle: paper
start: {position: [-4, 0, 2]}
path: {waypoints: [[44, 0, 2]], speed: 6}
duration: 31
bounds: {min: [-8, -7, 0], max: [52, 7, 4]}
obstacles:
  - {center: [0.4, -1.89, 2], size: [0.46, 0.92, 4], rpy_deg: [0, 0, 25]}
  - {center: [0.49, 2.98, 2], size: [0.97, 0.92, 4], rpy_deg: [0, 0, 55]}
  - {center: [1.13, -5.26, 2], size: [0.94, 0.92, 4], rpy_deg: [0, 0, 55]}
  - {center: [2.95, -3.55, 2], size: [0.86, 0.72, 4], rpy_deg: [0, 0, 89]}
  - {center: [3.25, 5.25, 2], size: [1.15, 0.61, 4], rpy_deg: [0, 0, 1]}
  - {center: [5.09, 3.17, 2], size: [0.62, 0.55, 4], rpy_deg: [0, 0, 78]}
  - {center: [6.01, -0.7, 2], size: [1.04, 0.58, 4], rpy_deg: [0, 0, 5]}
  - {center: [7.03, 5.08, 2], size: [0.83, 0.64, 4], rpy_deg: [0, 0, 38]}
  - {center: [7.77, 0.36, 2], size: [0.82, 0.47, 4], rpy_deg: [0, 0, 88]}
  - {center: [9.67, 5.43, 2], size: [0.58, 0.5, 4], rpy_deg: [0, 0, 26]}
  - {center: [12.35, -3.22, 2], size: [1.09, 1.11, 4], rpy_deg: [0, 0, 46]}
  - {center: [12.41, -0.2, 2], size: [1.11, 1.15, 4], rpy_deg: [0, 0, 32]}
  - {center: [12.5, 3.02, 2], size: [1.12, 0.67, 4], rpy_deg: [0, 0, 22]}
  - {center: [14.44, 1.08, 2], size: [0.82, 0.68, 4], rpy_deg: [0, 0, 57]}
  - {center: [15.23, -0.98, 2], size: [0.79, 1.18, 4], rpy_deg: [0, 0, 70]}
  - {center: [16.18, -4.22, 2], size: [0.47, 0.86, 4], rpy_deg: [0, 0, 27]}
  - {center: [16.52, 4.45, 2], size: [0.9, 1.17, 4], rpy_deg: [0, 0, 33]}
  - {center: [17.01, 1.68, 2], size: [1.2, 1.16, 4], rpy_deg: [0, 0, 41]}
  - {center: [18.08, -1.47, 2], size: [0.59, 1, 4], rpy_deg: [0, 0, 58]}
  - {center: [19.2, -3.75, 2], size: [1.04, 1.14, 4], rpy_deg: [0, 0, 24]}
  - {center: [20.15, 3.55, 2], size: [1.13, 0.78, 4], rpy_deg: [0, 0, 78]}
  - {center: [21.56, -0.8, 2], size: [1.14, 0.43, 4], rpy_deg: [0, 0, 66]}
  - {center: [22.86, -2.49, 2], size: [0.88, 0.67, 4], rpy_deg: [0, 0, 35]}
  - {center: [23.44, 0.76, 2], size: [1.05, 0.85, 4], rpy_deg: [0, 0, 26]}
  - {center: [23.45, -5.28, 2], size: [1.15, 0.95, 4], rpy_deg: [0, 0, 74]}
  - {center: [25.48, -3.22, 2], size: [0.43, 0.41, 4], rpy_deg: [0, 0, 73]}
  - {center: [27.03, 0.82, 2], size: [0.71, 0.9, 4], rpy_deg: [0, 0, 53]}
  - {center: [27.54, -1.56, 2], size: [0.51, 0.98, 4], rpy_deg: [0, 0, 47]}
  - {center: [27.83, -4.26, 2], size: [1.18, 0.94, 4], rpy_deg: [0, 0, 48]}
  - {center: [29.38, 2.96, 2], size: [1.15, 0.49, 4], rpy_deg: [0, 0, 66]}
  - {center: [29.78, 4.93, 2], size: [0.51, 0.96, 4], rpy_deg: [0, 0, 74]}
  - {center: [30.31, -0.04, 2], size: [0.82, 1.03, 4], rpy_deg: [0, 0, 37]}
  - {center: [31.48, -3.65, 2], size: [1.1, 0.45, 4], rpy_deg: [0, 0, 30]}
  - {center: [32.49, 2.35, 2], size: [1.17, 1.14, 4], rpy_deg: [0, 0, 67]}
  - {center: [32.89, -1.52, 2], size: [0.77, 1.06, 4], rpy_deg: [0, 0, 61]}
  - {center: [35.34, 4.05, 2], size: [0.85, 0.58, 4], rpy_deg: [0, 0, 50]}
  - {center: [35.61, -3.82, 2], size: [0.9, 0.47, 4], rpy_deg: [0, 0, 75]}
  - {center: [36.51, 1.49, 2], size: [0.98, 0.83, 4], rpy_deg: [0, 0, 84]}
  - {center: [38.29, -4.92, 2], size: [1.18, 1.11, 4], rpy_deg: [0, 0, 74]}
  - {center: [39.27, 4.81, 2], size: [0.74, 1.18, 4], rpy_deg: [0, 0, 88]}
