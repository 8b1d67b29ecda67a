# The cart-pole on a ros2_control robot, with joints named `slider` and `hinge`.
/**/pclf_controller:
  ros__parameters:
    state_type: joint_state
    state_fields: [slider/position, slider/velocity, hinge/position, hinge/velocity]
    angle_states: [theta]
    safe_command: [0.0]
    latch_faults: true
    monitor_action: warn
    monitor_noise: [0.001, 0.002, 0.001, 0.002]
    monitor_disturbance: [0.0, 0.01, 0.0, 0.01]
