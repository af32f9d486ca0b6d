# The vehicle starts inside a pocket that is closed towards the goal. The way leads back out and round.
version: 1
vehicle: paper
start: {position: [4, 0, 2]}
path: {waypoints: [[12, 0, 2]], speed: 4}
duration: 30
bounds: {min: [-5, -7, 0], max: [16, 7, 4]}
obstacles:
  - {name: end, center: [7, 0, 2], size: [0.4, 5.4, 4]}
  - {name: right, center: [3.5, -2.5, 2], size: [7, 0.4, 4]}
  - {name: left, center: [3.5, 2.5, 2], size: [7, 0.4, 4]}
