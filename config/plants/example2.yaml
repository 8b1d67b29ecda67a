# Example 2, at alpha = 0.6855, of Della Rossa, Alves Lima, M. Jungers and R. M. Jungers,
# "Graph-Based Conditions for Feedback Stabilization of Switched and LPV Systems".
name: example2
modes:
  - name: mode0
    A: [[0.1, 0.9], [0, 0.1]]
    B: [[1], [0]]
  - name: mode1
    A: [[0.6855, 0], [1, 0.6855]]
    B: [[0.6855], [-1]]
