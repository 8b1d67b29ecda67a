# The travelling cart-pole of cart_pole_travel.yaml, which sends only its two encoders' readings.
name: cart_pole_travel_encoders
time: continuous
dt: 0.02
states: [x, x_dot, theta, theta_dot]
inputs: [force]
measured: [x, theta]
noise:  # Standard deviations.
  measured: [0.0001, 0.0001]  # Encoders with steps of 0.35 mm, and of 18,000 to a turn.
  state: [0.0001, 0.05, 0.0001, 0.05]  # Of each state's unmodelled change in a step.
dynamics: cart_pole
parameters:
  cart_mass: 0.5
  friction: 0.1
  gravity: 9.8
  pole_inertia: pole_mass*pole_length^2/3
  lever: pole_mass*pole_length
  swing: pole_inertia + lever*pole_length
  total: cart_mass + pole_mass
  det: total*swing - lever^2
A:
  - [0, 1, 0, 0]
  - [0, -swing*friction/det, lever^2*gravity/det, 0]
  - [0, 0, 0, 1]
  - [0, -lever*friction/det, total*lever*gravity/det, 0]
B: [0, swing/det, 0, lever/det]
modes:
  - {name: empty, parameters: {pole_mass: 0.2, pole_length: 0.3}}
  - {name: loaded, parameters: {pole_mass: 1.5, pole_length: 0.55}}
input_limits: [20]  # Newtons.
state_limits: {theta: 0.15}
design:
  track: [x]
  cost: {Q: [1, 1, 10, 1], R: [1]}  # A gentle hold on x lets the cart go fast with little lean.
