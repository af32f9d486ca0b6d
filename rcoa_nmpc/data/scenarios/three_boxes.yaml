# The course that is flown with PX4 and in Gazebo: three boxes on a straight line of 20 m, over a floor at z = 0.
# The margin leaves room for the error of a position estimate that comes from GPS.
version: 1
vehicle: sih
start: {position: [0, 0, 2]}
path:
  waypoints: [[0, 0, 2], [20, 0, 2]]
  speed: 4
bounds: {min: [-5, -8, 0], max: [26, 8, 6]}
obstacles:
  - {name: first, center: [5, 0.4, 3], size: [1, 1.5, 6]}
  - {name: second, center: [10, -0.6, 3], size: [1, 1.5, 6], rpy_deg: [0, 0, 20]}
  - {name: third, center: [15, 0.5, 3], size: [1, 1.5, 6]}
controller: {margin: 0.4, rate_noise: 0.1}
