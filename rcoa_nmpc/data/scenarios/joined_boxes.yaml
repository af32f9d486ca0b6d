# The two boxes of the paper's first study. They touch, so there is no way between them.
version: 1
vehicle: paper
start: {position: [-12, -0.5, 0.5]}
path: {waypoints: [[12, -0.5, 0.5]], speed: 6}
duration: 20
obstacles:
  - {name: tall, center: [0, 0, 1], size: [10, 2, 4]}
  - {name: low, center: [0, -1.5, 0], size: [10, 1, 2]}
