# A wall from fence to fence slides sideways at 0.8 m/s. Its gap, 1 m wide, starts 2.5 m to the right.
version: 1
vehicle: paper
start: {position: [0, 0, 2]}
path: {waypoints: [[18, 0, 2]], speed: 5}
duration: 20
bounds: {min: [-4, -7, 0], max: [24, 7, 4]}
obstacles:
  - {name: right, center: [10, -15.5, 2], size: [0.4, 25, 4], velocity: [0, 0.8, 0]}
  - {name: left, center: [10, 3, 2], size: [0.4, 10, 4], velocity: [0, 0.8, 0]}
