# Yours to edit: a later export leaves this file as it is.
/**/controller_manager:
  ros__parameters:
    update_rate: @RATE@  # 1 / dt, which the controller checks.
    pclf_plugin:
      type: pclf_plugin/Controller

/**/pclf_plugin:
  ros__parameters:
    state_interfaces:  # As JOINT/INTERFACE, in the order of the controller's measurements.
@STATES@
    command_interfaces:  # In the order of its inputs.
@COMMANDS@
    # The defaults are what was exported, which at first was:
    # safe_command: @SAFE@
    # monitor_action: @ACTION@
    # latch_faults: @LATCH@
    # For a controller that needs the mode:
    # mode_interface: gripper/mode  # A state interface, in place of the topic ~/mode.
    # mode_timeout: 0.5
    # A design with `track` holds the robot where it is, until a message comes on ~/setpoint.
