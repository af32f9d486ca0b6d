# The Bitcraze Crazyflie 2. Simulator values, from crazyflie_params.py in RotorPy.
version: 1
name: crazyflie
mass: 0.03                              # kg
inertia: [1.43e-5, 1.43e-5, 2.89e-5]    # kg m^2
rotors:                                 # m; the spins are a guess
  - {name: front_right, position: [0.0304, -0.0304, 0], spin: ccw}
  - {name: rear_right, position: [-0.0304, -0.0304, 0], spin: cw}
  - {name: rear_left, position: [-0.0304, 0.0304, 0], spin: ccw}
  - {name: front_left, position: [0.0304, 0.0304, 0], spin: cw}
thrust_min: 0                           # N
thrust_max: 0.144                       # N; computed for 2500 rad/s
torque_per_thrust: 0.034                # m; the vehicle's firmware assumes only 0.005 to 0.007
motor_lag: 0.072                        # s
drag: [0.0073, 0.0073, 0.0054]          # N s/m; computed, the four rotors' drag at hover speed
rotor_radius: 0.0225                    # m; guess, a 45 mm propeller
rotor_thickness: 0.004                  # m; guess
arm_radius: 0.003                       # m; guess
body_size: [0.04, 0.04, 0.03]           # m; guess
motor_constant: 2.3e-8                  # N s^2
