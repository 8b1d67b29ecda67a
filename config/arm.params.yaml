# The shipped arm in MuJoCo. It picks up a load every six seconds, and holds it for three.
/**/pclf_controller:
  ros__parameters:
    state_timeout: 0.25  # A busy desktop may hold the simulator up.
    safe_command: [0.0, -34.9, -19.1, 0.0, -0.9, 0.0]  # The efforts that hold the empty arm.
    monitor_noise: [0.0001]
    monitor_disturbance: [0.002]

/**/pclf_simulator:
  ros__parameters:
    switching: "periodic:empty,loaded:600"
    noise: [0.0001]
