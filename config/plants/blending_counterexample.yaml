# The min law can be stable when this plant switches and yet diverge when it blends.
name: blending_counterexample
blending: true
modes:
  - name: mode0
    A: [[0.33, 0.55], [-0.33, -1.1]]
    B: [[0], [-0.66]]
  - name: mode1
    A: [[0.33, -1.98], [0.66, -0.11]]
    B: [[0.88], [-2.53]]
