# A wall from floor to ceiling and fence to fence. The right outcome is `blocked`.
version: 1
vehicle: paper
start: {position: [0, 0, 2], velocity: [8, 0, 0]}
path: {waypoints: [[0, 0, 2], [20, 0, 2]], speed: 8}
duration: 15
bounds: {min: [-4, -4, 0], max: [24, 4, 4]}
obstacles:
  - {name: wall, center: [12, 0, 2], size: [0.4, 8, 4]}
