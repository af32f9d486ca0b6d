# Three slits 0.25 m wide and 12 m apart, leaning by 0, 40 and -30 degrees, at 12 m/s.
version: 1
vehicle: paper
start: {position: [-10, 0, 2], velocity: [12, 0, 0]}
path: {waypoints: [[-10, 0, 2], [32, 0, 2]], speed: 12, stop: after_obstacles}
duration: 12
obstacles:
  - {name: first_right, center: [0.45, -2.625, 2], size: [1.1, 5, 8]}
  - {name: first_left, center: [0.45, 2.625, 2], size: [1.1, 5, 8]}
  - {name: first_sill, center: [0.45, 0, -0.5], size: [1.1, 0.25, 3]}
  - {name: first_lintel, center: [0.45, 0, 4.5], size: [1.1, 0.25, 3]}
  - {name: second_right, center: [12.45, -2.0109, 0.3127], size: [1.1, 5, 8], rpy_deg: [40, 0, 0]}
  - {name: second_left, center: [12.45, 2.0109, 3.6873], size: [1.1, 5, 8], rpy_deg: [40, 0, 0]}
  - {name: second_sill, center: [12.45, 1.607, 0.0849], size: [1.1, 0.25, 3], rpy_deg: [40, 0, 0]}
  - {name: second_lintel, center: [12.45, -1.607, 3.9151], size: [1.1, 0.25, 3], rpy_deg: [40, 0, 0]}
  - {name: third_right, center: [24.45, -2.2733, 3.3125], size: [1.1, 5, 8], rpy_deg: [-30, 0, 0]}
  - {name: third_left, center: [24.45, 2.2733, 0.6875], size: [1.1, 5, 8], rpy_deg: [-30, 0, 0]}
  - {name: third_sill, center: [24.45, -1.25, -0.1651], size: [1.1, 0.25, 3], rpy_deg: [-30, 0, 0]}
  - {name: third_lintel, center: [24.45, 1.25, 4.1651], size: [1.1, 0.25, 3], rpy_deg: [-30, 0, 0]}
