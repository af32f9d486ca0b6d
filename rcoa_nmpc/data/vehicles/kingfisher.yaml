# The Kingfisher racing quadrotor. Simulator values, from kingfisher.yaml in uzh-rpg/agile_flight.
version: 1
name: kingfisher
mass: 0.75                          # kg
inertia: [0.0025, 0.0021, 0.0043]   # kg m^2
rotors:                             # m; the order and spins are a guess (PX4's quad X)
  - {name: front_right, position: [0.0775, -0.1, 0], spin: ccw}
  - {name: rear_left, position: [-0.0775, 0.1, 0], spin: ccw}
  - {name: front_left, position: [0.0775, 0.1, 0], spin: cw}
  - {name: rear_right, position: [-0.0775, -0.1, 0], spin: cw}
thrust_min: 0                       # N; guess
thrust_max: 8.5                     # N
torque_per_thrust: 0.022            # m
motor_lag: 0.033                    # s
drag: [0.26, 0.28, 0.42]            # N s/m; guess, typical of a 5-inch racer
max_body_rates: [10, 10, 4]         # rad/s
rotor_radius: 0.065                 # m; guess, a 5.1-inch propeller
rotor_thickness: 0.01               # m; guess
arm_radius: 0.005                   # m; guess
body_size: [0.14, 0.07, 0.07]       # m; guess
