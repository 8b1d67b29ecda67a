# A car keeping a straight lane at any speed from 5 to 40 m/s, with steering one sample late.
#
# The single-track model in lane coordinates, in SI units. With v_y = offset' - speed heading,
#   front = front_stiffness (steering - (v_y + to_front heading') / speed)
#   rear = -rear_stiffness (v_y - to_rear heading') / speed
#   mass offset'' = front + rear     yaw_inertia heading'' = to_front front - to_rear rear
# A is linear in 1 / speed, so every speed is a blend of the modes. The middle mode keeps that
# nearly true after discretisation.
name: lane_keeping
time: continuous
dt: 0.02
states: [offset, offset_dot, heading, heading_dot]
inputs: [steering]
blending: true
delay: 1
modes:
  - name: slow
    parameters: {speed: 5, mass: 1500, yaw_inertia: 2800, to_front: 1.1,
                 to_rear: 1.6, front_stiffness: 110000, rear_stiffness: 130000}
    A:
      - [0, 1, 0, 0]
      - [0, -32, 160, 11.6]
      - [0, 0, 0, 1]
      - [0, 6.21428571429, -31.0714285714, -33.2785714286]
    B: [[0], [73.3333333333], [0], [43.2142857143]]
  - name: medium
    parameters: {speed: 10, mass: 1500, yaw_inertia: 2800, to_front: 1.1,
                 to_rear: 1.6, front_stiffness: 110000, rear_stiffness: 130000}
    A:
      - [0, 1, 0, 0]
      - [0, -16, 160, 5.8]
      - [0, 0, 0, 1]
      - [0, 3.10714285714, -31.0714285714, -16.6392857143]
    B: [[0], [73.3333333333], [0], [43.2142857143]]
  - name: fast
    parameters: {speed: 40, mass: 1500, yaw_inertia: 2800, to_front: 1.1,
                 to_rear: 1.6, front_stiffness: 110000, rear_stiffness: 130000}
    A:
      - [0, 1, 0, 0]
      - [0, -4, 160, 1.45]
      - [0, 0, 0, 1]
      - [0, 0.776785714286, -31.0714285714, -4.15982142857]
    B: [[0], [73.3333333333], [0], [43.2142857143]]
input_limits: [0.15]  # Radians.
design:
  cost: {Q: [1, 0.1, 1, 0.1], R: [50]}
  recover_from: [[0.5, 0, 0, 0]]
