# The start and the two boxes of the paper's first study. They touch, so there is no way between them.
version: 1
vehicle: paper
start: {position: [-15, 0, 0], velocity: [12, 0, 0]}
path: {waypoints: [[-15, 0, 0], [20, 0, 0]], speed: 12}
duration: 20
obstacles:
  - {name: tall, center: [0, 0, 1], size: [10, 2, 4]}
  - {name: low, center: [0, -1.5, 0], size: [10, 1, 2]}
