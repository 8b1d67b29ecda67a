# Example 1, at alpha = 0.666, of Della Rossa, Alves Lima, M. Jungers and R. M. Jungers,
# "Graph-Based Conditions for Feedback Stabilization of Switched and LPV Systems".
name: example1
modes:
  - name: mode0
    A: [[0.1, 0.9], [0, 0.1]]
    B: [[0], [0]]
  - name: mode1
    A: [[0.666, 0], [1, 0.666]]
    B: [[0.666], [-1]]
