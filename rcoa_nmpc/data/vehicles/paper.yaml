# The quadrotor of Tapia and Soltani, "RCOA Extension and Applications": a plus frame with ideal rotors.
# Its inertia and yaw torque are far above those of any real vehicle of this mass.
version: 1
name: paper
mass: 1.5                       # kg
inertia: [0.1, 0.1, 0.1]        # kg m^2
rotors:                         # m; in the paper's order
  - {name: front, position: [0.175, 0, 0], spin: cw}
  - {name: right, position: [0, -0.175, 0], spin: ccw}
  - {name: rear, position: [-0.175, 0, 0], spin: cw}
  - {name: left, position: [0, 0.175, 0], spin: ccw}
thrust_min: 0                   # N
thrust_max: 20                  # N; the limit in the paper's narrow passage
torque_per_thrust: 1.0          # m
motor_lag: 0                    # s; the paper has none
drag: [0, 0, 0]                 # N s/m; the paper has none
rotor_radius: 0.05              # m
rotor_thickness: 0.01           # m; guess
arm_radius: 0.005               # m; guess
body_size: [0.1, 0.1, 0.04]     # m; guess
