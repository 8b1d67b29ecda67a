# Example 5, with its matrices as printed, of Della Rossa, Alves Lima, M. Jungers and R. M. Jungers,
# "Graph-Based Conditions for Feedback Stabilization of Switched and LPV Systems".
name: example5
modes:
  - name: mode0
    A: [[1, 0.25, 0], [0.25, 1, -0.2], [0, 0, -0.16]]
    B: [[0], [0], [0.3]]
  - name: mode1
    A: [[1, 0.25, 0], [0.25, 1, -0.05], [0, 0, 0.16]]
    B: [[0], [0], [0.3]]
  - name: mode2
    A: [[1, 0.32, 0], [0.32, 1, -0.05], [0, 0, -0.16]]
    B: [[0], [0], [0.3]]
  - name: mode3
    A: [[0.32, 0, 0], [0.32, 1, -0.2], [0, 0, 0.16]]
    B: [[0], [0], [0.3]]
design:
  feedback: mode-dependent
