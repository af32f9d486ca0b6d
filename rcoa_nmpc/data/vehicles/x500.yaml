# The Holybro X500 as PX4 flies it in Gazebo. Simulator values, from x500 in PX4/PX4-gazebo-models.
version: 1
name: x500
mass: 2.064                         # kg
inertia: [0.0239, 0.0239, 0.044]    # kg m^2; computed, the body's with the rotors' added
rotors:                             # m; in PX4's order
  - {name: front_right, position: [0.174, -0.174, 0.06], spin: ccw}
  - {name: rear_left, position: [-0.174, 0.174, 0.06], spin: ccw}
  - {name: front_left, position: [0.174, 0.174, 0.06], spin: cw}
  - {name: rear_right, position: [-0.174, -0.174, 0.06], spin: cw}
thrust_min: 0.192                   # N; computed for the idle speed of 150 rad/s
thrust_max: 8.549                   # N; computed for 1000 rad/s
torque_per_thrust: 0.016            # m
motor_lag: 0.019                    # s; the mean of 0.0125 speeding up and 0.025 slowing down
drag: [0.248, 0.248, 0]             # N s/m; computed, the four rotors' drag at hover speed
max_body_rates: [6, 6, 3]           # rad/s; guess
rotor_radius: 0.14                  # m
rotor_thickness: 0.01               # m; guess
arm_radius: 0.008                   # m; guess
body_size: [0.354, 0.354, 0.259]    # m; the box round the frame and the landing gear
body_center: [0, 0, -0.0975]        # m
thrust_curve: 0.739                 # computed for a speed that is linear from 150 to 1000 rad/s
motor_constant: 8.54858e-6          # N s^2
allocator_aspect: 1.615             # computed; PX4's airframe 4001 has the rotors 0.21 m aside and 0.13 m ahead
