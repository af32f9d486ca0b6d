# The quadrotor of PX4's built-in simulator (airframe 10040, sihsim_quadx), from the defaults of its SIH_ parameters.
# That simulator gives the vehicle no shape, so the sizes are chosen to suit its arms.
version: 1
name: sih
mass: 1.0                           # kg
inertia: [0.025, 0.025, 0.03]       # kg m^2
rotors:                             # m; in PX4's order
  - {name: front_right, position: [0.2, -0.2, 0], spin: ccw}
  - {name: rear_left, position: [-0.2, 0.2, 0], spin: ccw}
  - {name: front_left, position: [0.2, 0.2, 0], spin: cw}
  - {name: rear_right, position: [-0.2, -0.2, 0], spin: cw}
thrust_min: 0                       # N
thrust_max: 5                       # N; linear in the command
torque_per_thrust: 0.02             # m
motor_lag: 0.05                     # s; 0.125 when PX4 gets motor commands at 100 Hz (docs/px4.md)
drag: [1, 1, 1]                     # N s/m
max_body_rates: [6, 6, 2]           # rad/s; guess
rotor_radius: 0.1                   # m; chosen
rotor_thickness: 0.01               # m; chosen
arm_radius: 0.008                   # m; chosen
body_size: [0.16, 0.16, 0.1]        # m; chosen
