# Example 4 of Della Rossa, Alves Lima, M. Jungers and R. M. Jungers,
# "Graph-Based Conditions for Feedback Stabilization of Switched and LPV Systems".
name: example4
modes:
  - name: mode0
    A: [[1, 0.2], [0, 0.5]]
    B: [[1], [0]]
  - name: mode1
    A: [[1.1, 0.2], [0, -0.5]]
    B: [[1], [0]]
  - name: mode2
    A: [[0.5, 0.8], [1.1, 0.5]]
    B: [[1], [0]]
