# The scenario that is flown with PX4 and in Gazebo: a slalom round three boxes on a line of 20 m, over a floor at z = 0.
# The margin leaves room for the error of a position estimate that comes from GPS.
version: 1
vehicle: sih
start: {position: [0, 0, 2]}
path:
  waypoints: [[0, 0, 2], [20, 0, 2]]
  speed: 4.5
bounds: {min: [-5, -4, 0], max: [26, 4, 6]}
obstacles:
  - {name: first, center: [5, 2, 3], size: [1, 4.5, 6]}
  - {name: second, center: [10, -2, 3], size: [1, 4.5, 6], rpy_deg: [0, 0, 20]}
  - {name: third, center: [15, 2, 3], size: [1, 4.5, 6]}
controller: {margin: 0.4, acceleration: 5, rate_noise: 0.1}
