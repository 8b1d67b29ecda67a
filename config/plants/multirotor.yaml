# A quadrotor that hovers while a parcel of 300 g comes and goes, a little off its centre.
name: multirotor
dt: 0.005
# timing: {latency: [0.005, 0.01]}  # Your robot's, in seconds. The proof then covers it.
robot:
  file: ../robots/multirotor.xml
  pose:  # In radians and metres.
    base_x: 0
    base_y: 0
    base_z: 1
    base_roll: 0
    base_pitch: 0
    base_yaw: 0
  # The inputs and limits. For others, use `pclf init --from` with `--actuated JOINT ...`.
  #   front: [0, 8]
  #   left: [0, 8]
  #   back: [0, 8]
  #   right: [0, 8]
modes:
  - {name: empty}
  - name: loaded  # A point mass in kg, at a place in its link's frame.
    payload: {link: frame, mass: 0.3, at: [0.02, 0, -0.05]}
  # - {name: weak, strength: {front: 0.6}}
design:
  feedback: robust  # Or mode-dependent, if the robot says which mode it is in.
  graph: auto:1  # `auto` may prove a lower cost, and takes longer.
  # A payload would leave these with a steady error.
  integrate: [base_x/position, base_y/position, base_z/position, base_yaw/position]
  cost:
    # Each position, each velocity, and each integral.
    Q: [100, 100, 100, 100, 100, 100, 1, 1, 1, 1, 1, 1, 400, 400, 400, 400]
    # For about 10 rad/s, as far as the limits allow. Larger is softer.
    R: [0.12, 0.12, 0.12, 0.12]
