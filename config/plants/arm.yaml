# A six-joint arm that holds a pose while it picks up 2 kg, and is not told when.
name: arm
dt: 0.005
# timing: {latency: [0.005, 0.01]}  # Your robot's, in seconds. The proof then covers it.
# measured: positions  # If the driver sends no velocities, or only differences for them.
robot:
  file: ../robots/arm.urdf
  pose:  # In radians and metres.
    pan: 0
    lift: 0.5  # -2.2 to 2.2
    elbow: 1.1  # -2.7 to 2.7
    twist: 0  # -3.1 to 3.1
    bend: 0.9  # -2.2 to 2.2
    turn: 0
  # The inputs and limits. For others, use `pclf init --from` with `--actuated JOINT ...`.
  #   pan: [-100, 100]
  #   lift: [-120, 120]
  #   elbow: [-80, 80]
  #   twist: [-25, 25]
  #   bend: [-25, 25]
  #   turn: [-12, 12]
modes:
  - {name: empty}
  - name: loaded  # A point mass in kg, at a place in its link's frame.
    payload: {link: tool0, mass: 2, at: [0, 0, 0]}
  # - {name: weak, strength: {pan: 0.6}}
design:
  feedback: robust  # Or mode-dependent, if the robot says which mode it is in.
  graph: auto:1  # `auto` may prove a lower cost, and takes longer.
  # A payload would leave these with a steady error.
  integrate: [pan/position, lift/position, elbow/position, twist/position, bend/position, turn/position]
  cost:
    # Each position, each velocity, and each integral.
    Q: [100, 100, 100, 100, 100, 100, 1, 1, 1, 1, 1, 1, 400, 400, 400, 400, 400, 400]
    # For about 10 rad/s, as far as the limits allow. Larger is softer.
    R: [0.013, 0.0051, 0.0085, 5, 1.9, 73]
