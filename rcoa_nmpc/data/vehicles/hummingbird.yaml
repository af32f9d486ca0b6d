# The AscTec Hummingbird, a plus frame. Simulator values, from hummingbird.xacro in ethz-asl/rotors_simulator.
version: 1
name: hummingbird
mass: 0.716                     # kg
inertia: [0.007, 0.007, 0.012]  # kg m^2
rotors:                         # m
  - {name: front, position: [0.17, 0, 0.01], spin: cw}
  - {name: left, position: [0, 0.17, 0.01], spin: ccw}
  - {name: rear, position: [-0.17, 0, 0.01], spin: cw}
  - {name: right, position: [0, -0.17, 0.01], spin: ccw}
thrust_min: 0                   # N
thrust_max: 6.0                 # N; computed for 838 rad/s
torque_per_thrust: 0.016        # m
motor_lag: 0.019                # s; the mean of 0.0125 speeding up and 0.025 slowing down
drag: [0.146, 0.146, 0]         # N s/m; computed, the four rotors' drag at hover speed
rotor_radius: 0.1               # m
rotor_thickness: 0.01           # m; guess
arm_radius: 0.005               # m; guess
body_size: [0.1, 0.1, 0.12]     # m
motor_constant: 8.54858e-6      # N s^2
