# The paper's second study: at 12 m/s through a window 0.25 m wide, which the vehicle fits only when rolled.
# Four walls leave y from 1.0 to 1.25 and z from 1 to 3 open, between x = -0.1 and 1.0.
version: 1
vehicle: paper
start: {position: [-10, 1.1, 2], velocity: [12, 0, 0]}
path:
  waypoints: [[-10, 1.1, 2], [8, 1.1, 2]]
  speed: 12
  stop: after_obstacles
duration: 8
obstacles:
  - {name: right, center: [0.45, -1.5, 2], size: [1.1, 5, 8], pass: [+y]}
  - {name: left, center: [0.45, 3.75, 2], size: [1.1, 5, 8], pass: [-y]}
  - {name: sill, center: [0.45, 1.125, -0.5], size: [1.1, 0.25, 3], pass: [+z]}
  - {name: lintel, center: [0.45, 1.125, 4.5], size: [1.1, 0.25, 3], pass: [-z]}
