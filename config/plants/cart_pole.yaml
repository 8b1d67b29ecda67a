# A cart-pole that picks up a heavy payload, and is not told when.
#
#   (M + m) x'' - m l theta'' cos(theta) = force - b x' - m l theta'^2 sin(theta)
#   (I + m l^2) theta'' - m l x'' cos(theta) = m g l sin(theta)
#
# A and B are these equations linearised upright, in SI units. l reaches the pole's centre of mass
# and I = m l^2 / 3. The empty cart-pole is that of the Control Tutorials for MATLAB and Simulink.
name: cart_pole
time: continuous
dt: 0.02
states: [x, x_dot, theta, theta_dot]
inputs: [force]
dynamics: cart_pole  # The simulator can run the equations above, from each mode's parameters.
modes:
  - name: empty
    parameters: {cart_mass: 0.5, pole_mass: 0.2, pole_length: 0.3,
                 pole_inertia: 0.006, friction: 0.1, gravity: 9.8}
    A:
      - [0, 1, 0, 0]
      - [0, -0.181818181818, 2.67272727273, 0]
      - [0, 0, 0, 1]
      - [0, -0.454545454545, 31.1818181818, 0]
    B: [[0], [1.81818181818], [0], [4.54545454545]]
  - name: loaded
    parameters: {cart_mass: 0.5, pole_mass: 1.5, pole_length: 0.55,
                 pole_inertia: 0.15125, friction: 0.1, gravity: 9.8}
    A:
      - [0, 1, 0, 0]
      - [0, -0.114285714286, 12.6, 0]
      - [0, 0, 0, 1]
      - [0, -0.155844155844, 30.5454545455, 0]
    B: [[0], [1.14285714286], [0], [1.55844155844]]
input_limits: [20]  # Newtons.
design:
  cost: {Q: [10, 1, 10, 1], R: [1]}
  rate: 0.99  # A time constant of 2 s.
  recover_from: [[0.3, 0, 0.1, 0]]
  graph: auto:8
