# The shipped example: the nonlinear cart-pole, with a payload that comes and goes.
/**/pclf_controller:
  ros__parameters:
    angle_states: [theta]
    monitor_noise: [0.001, 0.002, 0.001, 0.002]
    monitor_disturbance: [0.0, 0.002, 0.0, 0.002]

/**/pclf_simulator:
  ros__parameters:
    switching: "periodic:loaded,empty:125"
    noise: [0.001, 0.002, 0.001, 0.002]
