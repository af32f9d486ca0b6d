# Three boxes cross the path and one comes head-on, each timed to hit. A fifth appears in mid-flight.
version: 1
vehicle: paper
start: {position: [0, 0, 2], velocity: [5, 0, 0]}
path: {waypoints: [[0, 0, 2], [36, 0, 2]], speed: 5}
duration: 25
bounds: {min: [-4, -7, 0], max: [42, 7, 4]}
obstacles:
  - {name: van, center: [8, -3.2, 1.5], size: [1.2, 2, 3], velocity: [0, 2, 0]}
  - {name: cart, center: [14, 8.4, 2], size: [1, 1, 2], velocity: [0, -3, 0]}
  - {name: oncoming, center: [30, 0.1, 2], size: [1, 1, 1], velocity: [-2.5, 0, 0]}
  - {name: crane, center: [25, -7.5, 2], size: [0.8, 0.8, 4], rpy_deg: [0, 0, 30], velocity: [0, 1.5, 0]}
  - {name: latecomer, center: [31, 0, 2], size: [0.6, 1.5, 4], appear: 4}
