# The NAKI of CTU's Multi-robot Systems group, a coaxial octorotor. Simulator values, from naki.sdf.jinja in
# ctu-mrs/mrs_uav_gazebo_simulation. That model also has a cylinder of 0.94 m round the rotors, which is left out.
version: 1
name: naki
mass: 7.54                          # kg; computed, the body's with the rotors' added
inertia: [0.183, 0.183, 0.315]      # kg m^2; computed as there, for a cylinder
rotors:                             # m; in the order of its motors
  - {name: upper_front_right, position: [0.1911, -0.2109, 0.014], spin: ccw}
  - {name: upper_front_left, position: [0.1911, 0.2109, 0.014], spin: cw}
  - {name: upper_rear_left, position: [-0.1911, 0.2109, 0.014], spin: ccw}
  - {name: upper_rear_right, position: [-0.1911, -0.2109, 0.014], spin: cw}
  - {name: lower_front_left, position: [0.1911, 0.2109, -0.052], spin: ccw}
  - {name: lower_front_right, position: [0.1911, -0.2109, -0.052], spin: cw}
  - {name: lower_rear_right, position: [-0.1911, -0.2109, -0.052], spin: ccw}
  - {name: lower_rear_left, position: [-0.1911, 0.2109, -0.052], spin: cw}
thrust_min: 0                       # N
thrust_max: 23.44                   # N
torque_per_thrust: 0.016            # m
motor_lag: 0.019                    # s; the mean of 0.0125 speeding up and 0.025 slowing down
drag: [0.75, 0.75, 1.5]             # N s/m; guess, from its resistances of 0.1, 0.1 and 0.2 times the mass
max_body_rates: [6, 6, 3]           # rad/s; guess
rotor_radius: 0.165                 # m
rotor_thickness: 0.01               # m; guess
arm_radius: 0.008                   # m
body_size: [0.3, 0.54, 0.313]       # m; the box round the body and the legs, whose length is a guess
body_center: [0, 0, -0.0985]        # m
