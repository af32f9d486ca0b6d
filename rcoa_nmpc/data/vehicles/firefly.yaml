# The AscTec Firefly, a hexarotor. Simulator values, from firefly.xacro in ethz-asl/rotors_simulator.
version: 1
name: firefly
mass: 1.53                          # kg; computed, the body's with the rotors' added
inertia: [0.0348, 0.0459, 0.0977]   # kg m^2
rotors:                             # m
  - {name: front_left, position: [0.1862, 0.1075, 0.037], spin: ccw}
  - {name: left, position: [0, 0.215, 0.037], spin: cw}
  - {name: rear_left, position: [-0.1862, 0.1075, 0.037], spin: ccw}
  - {name: rear_right, position: [-0.1862, -0.1075, 0.037], spin: cw}
  - {name: right, position: [0, -0.215, 0.037], spin: ccw}
  - {name: front_right, position: [0.1862, -0.1075, 0.037], spin: cw}
thrust_min: 0                       # N
thrust_max: 6.0                     # N; computed for 838 rad/s
torque_per_thrust: 0.016            # m
motor_lag: 0.019                    # s; the mean of 0.0125 speeding up and 0.025 slowing down
drag: [0.262, 0.262, 0]             # N s/m; computed, the six rotors' drag at hover speed
rotor_radius: 0.1                   # m
rotor_thickness: 0.01               # m; guess
arm_radius: 0.005                   # m; guess
body_size: [0.1, 0.1, 0.16]         # m
motor_constant: 8.54858e-6          # N s^2
