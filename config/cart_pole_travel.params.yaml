# The nonlinear cart-pole travels 10 m, with a payload that comes and goes every 1.5 s.
/**/pclf_controller:
  ros__parameters:
    state_timeout: 0.5  # A busy desktop may hold the simulator up, and a fault drops the setpoint.
    monitor_disturbance: [0.0, 0.002, 0.0, 0.002]

/**/pclf_simulator:
  ros__parameters:
    setpoint: [10.0]
    switching: "periodic:loaded,empty:75"
