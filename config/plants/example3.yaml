# Example 3 of Della Rossa, Alves Lima, M. Jungers and R. M. Jungers,
# "Graph-Based Conditions for Feedback Stabilization of Switched and LPV Systems".
name: example3
modes:
  - name: mode0
    A: [[0, 1], [-1, 0]]
    B: [[1], [0]]
  - name: mode1
    A: [[-1, 0], [0, -0.95]]
    B: [[1], [0]]
