# The cart-pole of cart_pole.yaml, behind ros2_control at 50 Hz. There a command takes effect one
# sample after its state was read, and now and then two.
name: cart_pole_ros2_control
time: continuous
dt: 0.02
states: [x, x_dot, theta, theta_dot]
inputs: [force]
dynamics: cart_pole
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
timing: {latency: [0.02, 0.04]}
input_limits: [20]  # Newtons.
design:
  cost: {Q: [10, 1, 10, 1], R: [1]}
  rate: 0.995  # A time constant of 4 s.
  recover_from: [[0.3, 0, 0.1, 0]]
  graph: auto:8
