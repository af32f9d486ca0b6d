# The paper's slit, 0.25 m wide, leaning by 30 degrees. The controller finds the opening by itself.
version: 1
vehicle: paper
start: {position: [-10, 0, 2], velocity: [12, 0, 0]}
path: {waypoints: [[-10, 0, 2], [8, 0, 2]], speed: 12, stop: after_obstacles}
duration: 8
obstacles:
  - {name: right, center: [0.45, -2.2733, 0.6875], size: [1.1, 5, 8], rpy_deg: [30, 0, 0]}
  - {name: left, center: [0.45, 2.2733, 3.3125], size: [1.1, 5, 8], rpy_deg: [30, 0, 0]}
  - {name: sill, center: [0.45, 1.25, -0.1651], size: [1.1, 0.25, 3], rpy_deg: [30, 0, 0]}
  - {name: lintel, center: [0.45, -1.25, 4.1651], size: [1.1, 0.25, 3], rpy_deg: [30, 0, 0]}
